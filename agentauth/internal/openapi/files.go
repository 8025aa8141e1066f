package openapi

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// files reads a description's files, each once, and none outside its folder.
type files struct {
	folder string // as the operator wrote it, for messages
	root   *os.Root
	parsed map[string]value
	bytes  int64
}

// file is one of them.
type file struct {
	name  string // below the folder, with slashes
	shown string
}

func openFiles(path string) (*files, value, error) {
	// The operator's own path may be a link to anywhere. References may not.
	target, err := filepath.EvalSymlinks(path)
	if err != nil {
		return nil, value{}, fmt.Errorf("%s: %w; give the path of an OpenAPI or Swagger file", path, causeOf(err))
	}
	root, err := os.OpenRoot(filepath.Dir(target))
	if err != nil {
		return nil, value{}, err
	}
	all := &files{folder: filepath.Dir(path), root: root, parsed: map[string]value{}}
	main, err := all.parse(&file{name: filepath.Base(target), shown: path})
	if err != nil {
		all.close()
		return nil, value{}, err
	}
	return all, main, nil
}

func (all *files) close() { _ = all.root.Close() } // it was only read

// top returns the top of the file with a name.
func (all *files) top(name string) (value, error) {
	if top, found := all.parsed[name]; found {
		return top, nil
	}
	return all.parse(&file{name: name, shown: filepath.Join(all.folder, name)})
}

func (all *files) parse(f *file) (value, error) {
	data, err := all.read(f.name)
	if err != nil {
		return value{}, fmt.Errorf("%s: %w", f.shown, causeOf(err))
	}
	top, err := parse(f, data)
	if err == nil {
		all.parsed[f.name] = top
	}
	return top, err
}

func (all *files) read(name string) ([]byte, error) {
	if len(all.parsed) == maxFiles {
		return nil, fmt.Errorf("the description is split into more than %d files; bundle it", maxFiles)
	}
	// Opening a pipe would wait for ever.
	if info, err := all.root.Stat(name); err != nil {
		return nil, err
	} else if !info.Mode().IsRegular() {
		return nil, errors.New("this is not a regular file")
	}
	opened, err := all.root.Open(name)
	if err != nil {
		return nil, err
	}
	defer opened.Close()
	data, err := io.ReadAll(io.LimitReader(opened, maxBytes-all.bytes+1))
	if all.bytes += int64(len(data)); all.bytes > maxBytes {
		return nil, fmt.Errorf("the description is larger than %d MiB; leave out what agents do not need", maxBytes>>20)
	}
	return data, err
}

// causeOf drops the system call and the path from an error.
func causeOf(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	return err
}

package mail

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	gomail "github.com/wneessen/go-mail"
)

// folder delivers mail as .eml files, for trials. They are meant for grep as
// much as for a mail program: nothing is encoded, and lines end in LF.
type folder struct {
	path string
	log  *slog.Logger
}

func (*folder) encoding() gomail.Encoding { return gomail.NoEncoding }

func (f *folder) deliver(ctx context.Context, msg *gomail.Msg) error {
	var content bytes.Buffer
	if _, err := msg.WriteTo(&content); err != nil {
		return fmt.Errorf("encoding mail: %w", err)
	}
	name := time.Now().UTC().Format("2006-01-02T15-04-05.000000000Z") + "-" + randomLetters()[:8] + ".eml"
	if err := f.write(name, bytes.ReplaceAll(content.Bytes(), []byte("\r\n"), []byte("\n"))); err != nil {
		return fmt.Errorf("writing mail to %s: %w", f.path, err)
	}
	f.log.InfoContext(ctx, "wrote a mail to a file", "path", filepath.Join(f.path, name))
	return nil
}

// write gives the file its name only once it is complete.
func (f *folder) write(name string, content []byte) error {
	if err := os.MkdirAll(f.path, 0o700); err != nil {
		return err
	}
	file, err := os.CreateTemp(f.path, ".partial-*") // mode 0600
	if err != nil {
		return err
	}
	_, err = file.Write(content)
	if err = errors.Join(err, file.Close()); err == nil {
		err = os.Rename(file.Name(), filepath.Join(f.path, name))
	}
	if err != nil {
		return errors.Join(err, os.Remove(file.Name()))
	}
	return nil
}

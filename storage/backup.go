package storage

import (
	"bufio"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
)

// A backup is lines of JSON: a header, a line for each record, and a trailer
// with the SHA-256 of all lines before it.
const (
	backupMagic   = "caddy-agent-auth"
	maxBackupLine = 1 << 20
	maxKeyLength  = MaxKeySize / 2 // leaves room for an index to prefix it
	backupPage    = 1000
)

// ErrBadBackup means that a backup cannot be restored, and nothing was written.
var ErrBadBackup = errors.New("the backup cannot be used")

type backupHeader struct {
	Backup string `json:"backup"`
	Format int    `json:"format"`
	Site   string `json:"site"`
}

// backupLine is a record or the trailer.
type backupLine struct {
	Table  string `json:"table,omitempty"`
	Key    []byte `json:"key,omitempty"`
	Value  []byte `json:"value,omitempty"`
	SHA256 string `json:"sha256,omitempty"`
}

// Backup describes a backup that is whole.
type Backup struct {
	Site    string
	Records int
	SHA256  string
}

// WriteBackup writes all that r holds of site to w.
func WriteBackup(w io.Writer, r Reader, site string) error {
	buffered, sum := bufio.NewWriter(w), sha256.New()
	lines := json.NewEncoder(io.MultiWriter(buffered, sum))
	if err := lines.Encode(backupHeader{backupMagic, Format, site}); err != nil {
		return err
	}
	for _, table := range portableTables {
		if err := writeTable(lines, r, table.Name()); err != nil {
			return err
		}
	}
	if err := lines.Encode(backupLine{SHA256: hex.EncodeToString(sum.Sum(nil))}); err != nil {
		return err
	}
	return buffered.Flush()
}

func writeTable(lines *json.Encoder, r Reader, table string) error {
	for after := ""; ; {
		entries, err := r.Scan(table, successor(after), "", backupPage)
		if err != nil || len(entries) == 0 {
			return err
		}
		for _, entry := range entries {
			if err := lines.Encode(backupLine{Table: table, Key: []byte(entry.Key), Value: entry.Value}); err != nil {
				return err
			}
			after = entry.Key
		}
	}
}

// CheckBackup reads a backup to its end, and fails unless it is whole.
func CheckBackup(r io.Reader) (Backup, error) {
	return readBackup(r, func(line backupLine) error {
		if portableTable(line.Table).check(line.Value) != nil {
			return damagedBackup("a record in %s cannot be read", line.Table)
		}
		return nil
	})
}

// IsBackup reports whether r begins as a backup does.
func IsBackup(r io.Reader) bool {
	_, err := readHeader(bufio.NewScanner(r))
	return err == nil
}

// readBackup calls visit for each record, before it knows that the rest is whole.
func readBackup(r io.Reader, visit func(backupLine) error) (Backup, error) {
	lines, sum := bufio.NewScanner(r), sha256.New()
	lines.Buffer(nil, maxBackupLine)
	site, err := readHeader(lines)
	if err != nil {
		return Backup{}, err
	}
	for records := 0; ; records++ {
		sum.Write(lines.Bytes())
		sum.Write([]byte{'\n'})
		if !lines.Scan() {
			return Backup{}, scanError(lines, damagedBackup("truncated after %d records", records))
		}
		var line backupLine
		switch err := json.Unmarshal(lines.Bytes(), &line); {
		case err != nil:
			return Backup{}, damagedBackup("line %d is truncated or unreadable", records+2)
		case line.SHA256 != "":
			if line.SHA256 != hex.EncodeToString(sum.Sum(nil)) || lines.Scan() {
				return Backup{}, damagedBackup("its checksum does not match")
			}
			return Backup{Site: site, Records: records, SHA256: line.SHA256}, scanError(lines, nil)
		case portableTable(line.Table) == nil || len(line.Key) == 0 || len(line.Key) > maxKeyLength:
			return Backup{}, damagedBackup("line %d is not a record", records+2)
		}
		if err := visit(line); err != nil {
			return Backup{}, err
		}
	}
}

func readHeader(lines *bufio.Scanner) (site string, err error) {
	var header backupHeader
	if !lines.Scan() || json.Unmarshal(lines.Bytes(), &header) != nil || header.Backup != backupMagic || header.Format < 1 {
		return "", scanError(lines, damagedBackup("it does not begin as an agent-auth backup does"))
	}
	if header.Format > Format {
		return "", fmt.Errorf("%w: its %w (%d); upgrade first", ErrBadBackup, ErrNewerFormat, header.Format)
	}
	return header.Site, nil
}

// scanError returns why lines stopped, or atEnd if it only ran out.
func scanError(lines *bufio.Scanner, atEnd error) error {
	switch err := lines.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return damagedBackup("a line is longer than 1 MiB")
	case err != nil:
		return fmt.Errorf("reading the backup: %w", err)
	}
	return atEnd
}

func damagedBackup(format string, args ...any) error {
	return fmt.Errorf("%w: it is %w: %s", ErrBadBackup, ErrDamaged, fmt.Sprintf(format, args...))
}

func (t *Table[T]) check(value []byte) error {
	_, err := t.Decode(value)
	return err
}

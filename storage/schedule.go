package storage

import (
	"fmt"
	"strings"
)

// The schedule orders records of all tables by when they fall due, so that a
// sweep reads only what has expired. An entry is the time, the table's name, a
// NUL and the record's key.
const (
	scheduleTable = "schedule"
	timeWidth     = 8
)

// DueRecord points at a record whose time has come.
type DueRecord struct {
	Table string
	Key   string
}

// Due returns up to limit records that are due by now, oldest first. Each
// stays due until it is deleted or stored with a later time.
func Due(r Reader, now Instant, limit int) ([]DueRecord, error) {
	entries, err := r.Scan(scheduleTable, NumberKey(0), NumberKey(uint64(now)+1), limit)
	if err != nil {
		return nil, err
	}
	records := make([]DueRecord, len(entries))
	for i, entry := range entries {
		table, key, _ := strings.Cut(entry.Key[min(timeWidth, len(entry.Key)):], "\x00")
		if tableNamed(table) == nil || key == "" {
			return nil, fmt.Errorf("the schedule is %w", ErrDamaged)
		}
		records[i] = DueRecord{Table: table, Key: key}
	}
	return records, nil
}

// Delete removes the record.
func (d DueRecord) Delete(tx Tx) error { return tableNamed(d.Table).Delete(tx, d.Key) }

func (t *Table[T]) scheduleEntry(key string, record *T) string {
	if record == nil || t.due == nil || t.due(record) == 0 {
		return ""
	}
	return NumberKey(uint64(t.due(record))) + t.name + "\x00" + key
}

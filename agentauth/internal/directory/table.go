package directory

import (
	"slices"
	"sync/atomic"
)

// table is one version of a users file. Nothing changes it once it is in force.
type table struct {
	attributes []string        // the distinct column names
	rows       map[string]*row // by normalized address
	encoding   string

	skipped      int
	firstSkipped []*lineError
}

type row struct {
	line   int
	values []string // in the order of table.attributes; may stop short

	// Made on first use: most people have no agent, and a map each would
	// multiply the memory that a large file takes.
	account atomic.Pointer[Account]
}

func (t *table) account(email string) *Account {
	found := t.rows[email]
	if found == nil {
		return nil
	}
	if account := found.account.Load(); account != nil {
		return account
	}
	found.account.CompareAndSwap(nil, newAccount(t.attributesOf(found)))
	return found.account.Load()
}

func (t *table) attributesOf(r *row) map[string]string {
	attributes := make(map[string]string, len(r.values))
	for i, value := range r.values {
		if value != "" {
			attributes[t.attributes[i]] = value
		}
	}
	return attributes
}

// inherit keeps the pointer of each account that has not changed.
func (t *table) inherit(previous *table) {
	if !slices.Equal(t.attributes, previous.attributes) {
		return
	}
	for email, current := range t.rows {
		if old := previous.rows[email]; old != nil && slices.Equal(old.values, current.values) {
			current.account.Store(old.account.Load())
		}
	}
}

func (t *table) skip(line int, reason string) {
	t.skipped++
	if len(t.firstSkipped) < maxReportedRows {
		t.firstSkipped = append(t.firstSkipped, &lineError{line: line, text: reason})
	}
}

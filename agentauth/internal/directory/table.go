package directory

import (
	"slices"
	"strings"
	"sync/atomic"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/address"
)

// table is one version of a users file. Nothing changes it once it is in force.
type table struct {
	attributes []string        // the distinct column names
	rows       map[string]*row // by normalized address
	hasIDs     bool            // whether a column stands behind the attribute id
	encoding   string
	// unended is the address in the last row, if no line break follows it.
	unended string

	skipped      int
	firstSkipped []*lineError
	doubts       []*lineError
	inactive     int // how many of the rows are
}

type row struct {
	line   int
	values []string // in the order of table.attributes; may stop short
	// An inactive row is no account. It is kept to notice another row that contradicts it.
	inactive bool

	// Made on first use: most people have no agent, and a map each would
	// multiply the memory that a large file takes.
	account atomic.Pointer[Account]
}

func (r *row) id() string {
	if len(r.values) <= idSlot {
		return ""
	}
	return r.values[idSlot]
}

// isOtherAccount reports whether two rows with one address are its former and
// its present holder.
func (r *row) isOtherAccount(other *row) bool {
	return r.id() != "" && other.id() != "" && r.id() != other.id()
}

func (t *table) account(email string) *Account {
	found := t.rows[email]
	if found == nil {
		found = t.rows[address.Canonical(email)]
	}
	if found == nil || found.inactive {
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

// checkNotCutShort refuses a last row that stops inside one of its earlier
// values. Half a save would otherwise turn user 123 into user 12.
func (t *table) checkNotCutShort(previous *table) error {
	last, earlier := t.rows[t.unended], previous.account(t.unended)
	if last == nil || last.inactive || earlier == nil {
		return nil
	}
	for name, value := range t.attributesOf(last) {
		if whole := earlier.Attributes[name]; whole != value && strings.HasPrefix(whole, value) {
			return faultAt(last.line, "the file seems to stop in the middle of this row; if the row is whole, end it with a line break")
		}
	}
	return nil
}

func (t *table) skip(line int, reason string) {
	t.skipped++
	if len(t.firstSkipped) < maxReportedRows {
		t.firstSkipped = append(t.firstSkipped, &lineError{line: line, text: reason})
	}
}

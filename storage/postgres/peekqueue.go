package postgres

import (
	"errors"
	"slices"
	"sync"
)

const (
	maxPeeksPerQuery = 1024
	maxWaitingPeeks  = 8192 // for each table
)

var errPeeksWaiting = errors.New("too many look-ups are waiting")

type tableID struct{ site, table string }

// peek is one key that any number of callers wait for.
type peek struct {
	tableID
	key string

	done  chan struct{} // closed once value and err are final
	value []byte
	err   error
}

// peekQueue holds the keys for which no query has started. A key leaves it
// before its query does, so nobody joins a read that is older than their call.
type peekQueue struct {
	wake chan struct{}

	mu     sync.Mutex // guards tables
	tables map[tableID]*peekLine
}

// peekLine is one table's waiting keys, oldest first.
type peekLine struct {
	order []*peek
	byKey map[string]*peek
}

func newPeekQueue() *peekQueue {
	return &peekQueue{wake: make(chan struct{}, 1), tables: map[tableID]*peekLine{}}
}

func (q *peekQueue) add(table tableID, key string) (*peek, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	line := q.tables[table]
	if line == nil {
		line = &peekLine{byKey: map[string]*peek{}}
		q.tables[table] = line
	}
	if p := line.byKey[key]; p != nil {
		return p, nil
	}
	if len(line.order) >= maxWaitingPeeks {
		return nil, databaseError(errPeeksWaiting)
	}
	p := &peek{tableID: table, key: key, done: make(chan struct{})}
	line.order, line.byKey[key] = append(line.order, p), p
	select {
	case q.wake <- struct{}{}:
	default:
	}
	return p, nil
}

// take removes the keys for one query: an equal share, and at least one, from
// each table.
func (q *peekQueue) take() (peeks []*peek) {
	q.mu.Lock()
	defer q.mu.Unlock()
	share := max(1, maxPeeksPerQuery/max(1, len(q.tables)))
	for table, line := range q.tables {
		n := min(share, len(line.order))
		peeks = append(peeks, line.order[:n]...)
		for _, p := range line.order[:n] {
			delete(line.byKey, p.key)
		}
		if line.order = slices.Delete(line.order, 0, n); len(line.order) == 0 {
			delete(q.tables, table)
		}
	}
	return peeks
}

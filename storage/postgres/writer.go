package postgres

import (
	"github.com/jackc/pgx/v5"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// A large transaction, such as a restore, is sent in parts of this size. That
// bounds its memory, and shows the database that the node is alive.
const (
	maxHeldRecords = 500
	maxHeldBytes   = 1 << 20
)

const (
	deleteSQL = `DELETE` + inTable + `AND key = $3`
	putSQL    = `INSERT INTO agent_auth_records (site, table_name, key, value) VALUES ($1, $2, $3, $4)
		ON CONFLICT (site, table_name, key) DO UPDATE SET value = excluded.value`
)

// writer is a [storage.Tx]. The site's lock is held for all of its round trips,
// so it makes few: writes travel with the next Scan or the commit, and a key is
// read once, since nobody else can change it.
type writer struct {
	reader
	unsent *pgx.Batch
	// known holds the values read or written. nil means that there is none.
	known map[recordID][]byte

	heldRecords, heldBytes int
}

type recordID struct{ table, key string }

func newWriter(session *session, site string) *writer {
	return &writer{reader: reader{session: session, site: site}, unsent: &pgx.Batch{}, known: map[recordID][]byte{}}
}

func (w *writer) Get(table, key string) ([]byte, error) {
	if err := w.session.err; err != nil {
		return nil, err
	}
	if value, ok := w.known[recordID{table, key}]; ok {
		return found(value)
	}
	value, err := w.fetch(table, key)
	if err == nil {
		err = w.hold(table, key, value)
	}
	if err != nil {
		return nil, err
	}
	return found(value)
}

func (w *writer) Scan(table, from, to string, limit int) ([]storage.Entry, error) {
	return w.scanAfter(w.takeUnsent(), table, from, to, limit)
}

func (w *writer) Put(table, key string, value []byte) error {
	if err := storage.CheckSize(table, key, value); err != nil {
		return err
	}
	if value == nil {
		value = []byte{}
	}
	w.unsent.Queue(putSQL, w.site, table, []byte(key), value)
	return w.hold(table, key, value)
}

func (w *writer) Delete(table, key string) error {
	w.unsent.Queue(deleteSQL, w.site, table, []byte(key))
	return w.hold(table, key, nil)
}

// hold remembers a key's value, and makes room when too much is held.
func (w *writer) hold(table, key string, value []byte) error {
	w.known[recordID{table, key}] = value
	w.heldRecords++
	w.heldBytes += len(key) + len(value)
	if w.heldRecords < maxHeldRecords && w.heldBytes < maxHeldBytes {
		return w.session.err
	}
	clear(w.known)
	w.heldRecords, w.heldBytes = 0, 0
	if w.unsent.Len() == 0 {
		return w.session.err
	}
	return w.session.send(w.takeUnsent())
}

func (w *writer) commit() error {
	w.unsent.Queue("COMMIT")
	return w.session.send(w.takeUnsent())
}

func (w *writer) takeUnsent() *pgx.Batch {
	batch := w.unsent
	w.unsent = &pgx.Batch{}
	return batch
}

package storage_test

import (
	"errors"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage/bolt"
)

const site = "https://api.example.com"

func openStore(t testing.TB) storage.Store {
	store, err := bolt.Open(filepath.Join(t.TempDir(), "store.db"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = store.Close() })
	return store
}

func update(t testing.TB, store storage.Store, fn func(storage.Tx) error) {
	t.Helper()
	if err := store.Update(t.Context(), site, fn); err != nil {
		t.Fatal(err)
	}
}

func owned(t *testing.T, store storage.Store, owner string) (ids []string) {
	update(t, store, func(tx storage.Tx) (err error) {
		ids, err = storage.RegistrationsByOwner.Keys(tx, owner, "", 10)
		return err
	})
	return ids
}

func due(t *testing.T, store storage.Store, now storage.Instant) (records []storage.DueRecord) {
	update(t, store, func(tx storage.Tx) (err error) {
		records, err = storage.Due(tx, now, 10)
		return err
	})
	return records
}

func putRegistrations(t testing.TB, store storage.Store, regs ...storage.Registration) {
	update(t, store, func(tx storage.Tx) (err error) {
		for _, reg := range regs {
			err = errors.Join(err, storage.Registrations.Put(tx, reg.ID, &reg))
		}
		return err
	})
}

func TestIndexesFollowTheirRecords(t *testing.T) {
	store := openStore(t)
	putRegistrations(t, store,
		storage.Registration{ID: "1", Email: "ada@example.com"},
		storage.Registration{ID: "2", Email: "ada@example.com"},
		storage.Registration{ID: "3", Email: "ada@example.com"},
		storage.Registration{ID: "4", Email: "ada@example.community"},
		storage.Registration{ID: "2", Email: "grace@example.com"},
	)
	update(t, store, func(tx storage.Tx) error { return storage.Registrations.Delete(tx, "3") })

	for owner, want := range map[string][]string{"ada@example.com": {"1"}, "grace@example.com": {"2"}, "ada": {}} {
		if got := owned(t, store, owner); !slices.Equal(got, want) {
			t.Errorf("%s owns %v, want %v", owner, got, want)
		}
	}
}

func TestOnlyWhatHasExpiredIsDue(t *testing.T) {
	store := openStore(t)
	putRegistrations(t, store,
		storage.Registration{ID: "later", ExpiresAt: 2001},
		storage.Registration{ID: "now", ExpiresAt: 2000},
		storage.Registration{ID: "claimed", ExpiresAt: 1000},
		storage.Registration{ID: "claimed"},
	)
	got := due(t, store, 2000)
	if want := []storage.DueRecord{{Table: "registrations", Key: "now"}}; !slices.Equal(got, want) {
		t.Fatalf("due: %v, want %v", got, want)
	}
	update(t, store, got[0].Delete)
	if got := due(t, store, 2000); len(got) != 0 {
		t.Errorf("still due after its deletion: %v", got)
	}
}

func TestAnUnreadableRecordIsDamage(t *testing.T) {
	err := openStore(t).Update(t.Context(), site, func(tx storage.Tx) error {
		if err := tx.Put(storage.Users.Name(), "usr_1", []byte{0xff}); err != nil {
			return err
		}
		_, err := storage.Users.Get(tx, "usr_1")
		return err
	})
	if !errors.Is(err, storage.ErrDamaged) {
		t.Errorf("got %v, want ErrDamaged", err)
	}
}

func TestWindowOpensWithItsFirstEvent(t *testing.T) {
	var window storage.Window
	for _, step := range []struct {
		now  storage.Instant
		wait time.Duration
	}{{5000, 0}, {5400, 0}, {5750, 250 * time.Millisecond}, {5999, time.Millisecond}, {6000, 0}} {
		if wait := window.Take(step.now, 2, time.Second); wait != step.wait {
			t.Errorf("at %d: wait %v, want %v", step.now, wait, step.wait)
		}
	}
}

type writeOnly struct{ storage.Tx }

func (writeOnly) Get(string, string) ([]byte, error) { return nil, errors.New("a record was read") }

func TestInsertIndexesARecordAndReadsNothing(t *testing.T) {
	store := openStore(t)
	update(t, store, func(tx storage.Tx) error {
		return storage.Registrations.Insert(writeOnly{tx}, "1", &storage.Registration{ID: "1", Email: "ada@example.com", ExpiresAt: 5})
	})
	if ids, records := owned(t, store, "ada@example.com"), due(t, store, 5); !slices.Equal(ids, []string{"1"}) || len(records) != 1 {
		t.Errorf("the owner has %q, and %v is due", ids, records)
	}
}

package storage_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

func backupOf(t testing.TB, store storage.Store) []byte {
	var file bytes.Buffer
	if err := store.View(t.Context(), site, func(r storage.Reader) error { return storage.WriteBackup(&file, r, site) }); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

func sampleBackup(t testing.TB, registrations int) []byte {
	store := openStore(t)
	regs := []storage.Registration{{ID: "reg_ada", Email: "ada@example.com", ExpiresAt: 1000}}
	for i := range registrations {
		regs = append(regs, storage.Registration{ID: fmt.Sprintf("reg_%06d", i)})
	}
	putRegistrations(t, store, regs...)
	update(t, store, func(tx storage.Tx) error {
		return errors.Join(
			storage.Sites.Put(tx, storage.Only, &storage.Site{Epoch: 3, RevokedBefore: 2}),
			storage.Secrets.Put(tx, "\xff\x00hash", &storage.Secret{Kind: storage.APIKey, Parent: "\xfe"}),
			storage.Events.Put(tx, storage.NumberKey(77), &storage.Event{ID: 77}),
		)
	})
	return backupOf(t, store)
}

func restore(ctx context.Context, store storage.Store, file []byte) error {
	_, err := storage.Restore(ctx, store, site, bytes.NewReader(file), func(int, int) {})
	return err
}

func TestRestoreRebuildsWhatIsDerived(t *testing.T) {
	file, store := sampleBackup(t, 2), openStore(t)
	if err := restore(t.Context(), store, file); err != nil {
		t.Fatal(err)
	}
	if again := backupOf(t, store); !bytes.Equal(again, file) {
		t.Errorf("the restored site backs up as\n%s\nwant\n%s", again, file)
	}
	if got := owned(t, store, "ada@example.com"); !slices.Equal(got, []string{"reg_ada"}) || len(due(t, store, 1000)) != 1 {
		t.Errorf("the index has %v and the schedule %v", got, due(t, store, 1000))
	}
	update(t, store, func(tx storage.Tx) error {
		last, err := storage.Sequences.Get(tx, storage.AuditSequence)
		if err == nil && *last != 77 {
			t.Errorf("new events would follow %d, not the restored 77", *last)
		}
		return err
	})
	if err := restore(t.Context(), store, file); !errors.Is(err, storage.ErrNotEmpty) {
		t.Errorf("a second restore: %v, want ErrNotEmpty", err)
	}
}

func TestABackupThatIsNotWholeChangesNothing(t *testing.T) {
	file, store := sampleBackup(t, 0), openStore(t)
	empty := backupOf(t, store)
	bad := [][]byte{
		append(slices.Clone(file), "{}\n"...),
		bytes.Replace(file, fmt.Append(nil, `"format":`, storage.Format), fmt.Append(nil, `"format":`, storage.Format+1), 1),
		append(slices.Clone(file[:bytes.IndexByte(file, '\n')+1]), strings.Repeat("x", 2<<20)...),
	}
	// Without its last byte, the line break, it is still whole.
	for i := range len(file) - 1 {
		flipped := slices.Clone(file)
		flipped[i] ^= 1
		bad = append(bad, file[:i], flipped)
	}
	for _, file := range bad {
		if err := restore(t.Context(), store, file); !errors.Is(err, storage.ErrBadBackup) {
			t.Fatalf("restoring %.600q: %v, want ErrBadBackup", file, err)
		}
	}
	if _, err := storage.Restore(t.Context(), store, "https://other.example", bytes.NewReader(file), nil); !errors.Is(err, storage.ErrBadBackup) {
		t.Errorf("restoring into another site: %v, want ErrBadBackup", err)
	}
	if !bytes.Equal(backupOf(t, store), empty) {
		t.Error("the store changed")
	}
}

func TestAnInterruptedRestoreIsMarkedAndCanBeFinished(t *testing.T) {
	file, store := sampleBackup(t, 6000), openStore(t)
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	if _, err := storage.Restore(ctx, store, site, bytes.NewReader(file), func(int, int) { interrupt() }); !errors.Is(err, context.Canceled) {
		t.Fatalf("got %v, want the interruption", err)
	}
	update(t, store, func(tx storage.Tx) error {
		state, err := storage.Sites.Get(tx, storage.Only)
		if err == nil && state.Restoring == "" {
			t.Error("half a site is not marked")
		}
		return err
	})
	if err := restore(t.Context(), store, sampleBackup(t, 1)); !errors.Is(err, storage.ErrNotEmpty) {
		t.Errorf("another backup on top: %v, want ErrNotEmpty", err)
	}
	if err := restore(t.Context(), store, file); err != nil || !bytes.Equal(backupOf(t, store), file) {
		t.Errorf("finishing failed or differs: %v", err)
	}
}

// doubtingStore commits every write, and fails to confirm one of them.
type doubtingStore struct {
	storage.Store
	confirmations int
}

func (s *doubtingStore) Update(ctx context.Context, site string, fn func(storage.Tx) error) error {
	err := s.Store.Update(ctx, site, fn)
	if s.confirmations--; err == nil && s.confirmations == -1 {
		return storage.ErrUnconfirmed
	}
	return err
}

func TestAnUnconfirmedRestoreSaysWhatARepeatWillDo(t *testing.T) {
	file := sampleBackup(t, 2400) // three commits: the mark, one batch, and the rest
	for confirmations, test := range map[int]struct {
		advice string
		repeat error
	}{1: {"stopped part-way", nil}, 2: {"may be complete", storage.ErrNotEmpty}} {
		store := &doubtingStore{openStore(t), confirmations}
		if err := restore(t.Context(), store, file); !strings.Contains(fmt.Sprint(err), test.advice) {
			t.Errorf("got %v, want %q", err, test.advice)
		}
		if err := restore(t.Context(), store, file); !errors.Is(err, test.repeat) || !bytes.Equal(backupOf(t, store), file) {
			t.Errorf("after %q, the repeat gave %v; want %v, and all of the backup", test.advice, err, test.repeat)
		}
	}
}

func FuzzBackup(f *testing.F) {
	whole := sampleBackup(f, 1)
	f.Add(whole)
	f.Add(whole[:len(whole)/2])
	f.Add([]byte(`{"backup":"caddy-agent-auth","format":1}` + "\n" + `{"table":"users","key":"AA==","value":"vw=="}`))
	want, err := storage.CheckBackup(bytes.NewReader(whole))
	if err != nil {
		f.Fatal(err)
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		got, err := storage.CheckBackup(bytes.NewReader(file))
		if err == nil && got != want || err != nil && !errors.Is(err, storage.ErrBadBackup) {
			t.Errorf("got %+v, %v; want the one whole backup, or ErrBadBackup", got, err)
		}
	})
}

func TestASecondRunOfARestoreLeavesTheLiveSiteAlone(t *testing.T) {
	file, store := sampleBackup(t, 6000), openStore(t)
	var live []byte
	_, err := storage.Restore(t.Context(), store, site, bytes.NewReader(file), func(int, int) {
		if err := restore(t.Context(), store, file); err != nil {
			t.Fatal(err)
		}
		putRegistrations(t, store, storage.Registration{ID: "reg_005999", Status: storage.StatusRevoked})
		live = backupOf(t, store)
	})
	if !errors.Is(err, storage.ErrNotEmpty) || !bytes.Equal(backupOf(t, store), live) {
		t.Errorf("the slower run ended with %v; want ErrNotEmpty, and the revocation kept", err)
	}
}

package storagetest

import (
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

func testBinaryKeysInOrder(t *testing.T, s subject) {
	var pairs []pair
	for _, key := range []string{
		"\x00", "\x00\x00", "\x00\x01", " ", "%", "'; --", "B", `\x00`, "a", "a\x00", "a\x00b", "a ",
		"a\xff", "b", "\x7f", "\x80", "é", "\xff", "\xff\x00", "\xff\xff",
	} {
		pairs = append(pairs, pair{key, "\x00" + key + "\xff"})
	}
	backwards := slices.Clone(pairs)
	slices.Reverse(backwards)
	save(t, s.a, backwards...)
	wantStored(t, s.b, pairs...)
}

func testEmptyValues(t *testing.T, s subject) {
	want := []pair{{"empty", ""}, {"nil", ""}}
	save(t, s.a, pair{"nil", "full"})
	update(t, s.a, func(tx storage.Tx) error {
		err := errors.Join(tx.Put(table, "empty", []byte{}), tx.Put(table, "nil", nil))
		wantTable(t, tx, want...)
		return err
	})
	wantStored(t, s.b, want...)
}

func testSizeLimits(t *testing.T, s subject) {
	// A backend could compress a regular key to fit.
	noise := make([]byte, storage.MaxKeySize)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	largest := pair{string(noise), string(make([]byte, storage.MaxValueSize))}
	update(t, s.a, func(tx storage.Tx) error {
		for _, p := range []pair{{"", "v"}, {largest.key + "k", "v"}, {"k", largest.value + "v"}} {
			if put(tx, p) == nil {
				t.Errorf("Put took a key of %d bytes and a value of %d", len(p.key), len(p.value))
			}
		}
		for _, impossible := range []string{"", largest.key + largest.key} {
			wantMissing(t, tx, impossible)
			wantErr(t, "Delete", tx.Delete(table, impossible), nil)
		}
		return put(tx, largest)
	})
	view(t, s.b, func(r storage.Reader) { wantScan(t, r, "", "", 9, largest) })
}

func testScanBounds(t *testing.T, s subject) {
	b, b0, d, end := pair{"b", "1"}, pair{"b\x00", "2"}, pair{"d", "3"}, pair{"\xff\xff", "4"}
	check := func(r storage.Reader) {
		wantScan(t, r, "", "", 9, b, b0, d, end)
		wantScan(t, r, "", "", 2, b, b0)
		wantScan(t, r, "", "", 0)
		wantScan(t, r, "", "", -1)
		wantScan(t, r, "b", "d", 9, b, b0)
		wantScan(t, r, "b", "b\x00", 9, b)
		wantScan(t, r, "b\x00", "", 9, b0, d, end)
		wantScan(t, r, "c", "e", 9, d)
		wantScan(t, r, "", "b", 9)
		wantScan(t, r, "d", "d", 9)
		wantScan(t, r, "d", "b", 9)
		wantScan(t, r, "\xff\xff\x00", "", 9)
	}
	wantStored(t, s.b)
	update(t, s.a, func(tx storage.Tx) error {
		err := put(tx, b, b0, d, end)
		check(tx)
		return err
	})
	view(t, s.b, check)
}

func testIsolation(t *testing.T, s subject) {
	// Joined carelessly, some of these would be the same place.
	places := []struct{ site, table string }{
		{site, table}, {site, "thing"}, {site + "t", "hings"}, {"s" + site, "thing"}, {site + ":8443", table},
	}
	for _, p := range places {
		wantErr(t, "Update", s.a.Update(t.Context(), p.site, func(tx storage.Tx) error {
			return tx.Put(p.table, "key", []byte(p.site+" "+p.table))
		}), nil)
	}
	update(t, s.a, func(tx storage.Tx) error { return tx.Delete(table, "key") })
	view(t, s.b, func(r storage.Reader) {
		wantMissing(t, r, "key")
		wantTable(t, r)
	})
	for _, p := range places[1:] {
		wantErr(t, "View", s.b.View(t.Context(), p.site, func(r storage.Reader) error {
			entries, err := r.Scan(p.table, "", "", 9)
			if len(entries) != 1 || string(entries[0].Value) != p.site+" "+p.table {
				t.Errorf("%v holds %q, want only its own record", p, entries)
			}
			return err
		}), nil)
	}
}

package storagetest

import (
	"context"
	"strconv"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

func wantPeek(t *testing.T, store storage.Shared, p pair) {
	t.Helper()
	if got, err := store.Peek(t.Context(), site, table, p.key); err != nil || string(got) != p.value {
		t.Errorf("Peek(%q) = %q, %v; want %q", p.key, got, err, p.value)
	}
}

// testPeekFinds asks all at once, so that answers could be mixed up.
func testPeekFinds(t *testing.T, a, b storage.Shared) {
	pairs := []pair{{"key", "1"}, {"\x00\xff", "\xff\x00"}, {"empty", ""}}
	absent := [][3]string{{site, table, "other"}, {site, "other", "key"}, {site + ":8443", table, "key"}, {site, table, ""}}
	save(t, a, pairs...)
	subject{}.race(200, func(i int, _ storage.Store) {
		wantPeek(t, b, pairs[i%len(pairs)])
		place := absent[i%len(absent)]
		_, err := b.Peek(t.Context(), place[0], place[1], place[2])
		wantErr(t, "Peek of an absent key", err, storage.ErrNotFound)
	})
}

// testPeekIsFresh keeps queries for a key in flight while the key changes. A
// caller that joined one of them would see an old value.
func testPeekIsFresh(t *testing.T, a, b storage.Shared) {
	ctx, stop := context.WithCancel(t.Context())
	subject{}.race(8, func(i int, _ storage.Store) {
		for i > 0 && ctx.Err() == nil {
			_, _ = b.Peek(ctx, site, table, "key")
		}
		for n := 0; i == 0 && n < 40; n++ {
			p := pair{"key", strconv.Itoa(n)}
			save(t, a, p)
			wantPeek(t, b, p)
		}
		stop()
	})
}

func testPeekDuringUpdate(t *testing.T, a, b storage.Shared) {
	save(t, a, pair{"key", "old"})
	finish := holdUpdate(t, a, pair{"key", "new"})
	wantPeek(t, a, pair{"key", "old"})
	wantPeek(t, b, pair{"key", "old"})
	finish()
	wantPeek(t, b, pair{"key", "new"})
}

func testPeekEnds(t *testing.T, a, _ storage.Shared) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := a.Peek(ctx, site, table, "key")
	wantErr(t, "a cancelled Peek", err, context.Canceled)
	wantErr(t, "Close", a.Close(), nil)
	_, err = a.Peek(t.Context(), site, table, "key")
	wantErr(t, "Peek after Close", err, storage.ErrClosed)
}

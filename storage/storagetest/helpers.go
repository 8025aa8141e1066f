package storagetest

import (
	"errors"
	"math"
	"slices"
	"sync"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

const (
	site  = "https://api.example.com"
	table = "things"
)

var errRefused = errors.New("refused by the test")

// pair is an entry that can be compared and kept.
type pair struct{ key, value string }

func wantErr(t *testing.T, what string, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Errorf("%s: got error %v, want %v", what, got, want)
	}
}

func update(t *testing.T, store storage.Store, fn func(storage.Tx) error) {
	t.Helper()
	wantErr(t, "Update", store.Update(t.Context(), site, fn), nil)
}

func view(t *testing.T, store storage.Store, fn func(storage.Reader)) {
	t.Helper()
	wantErr(t, "View", store.View(t.Context(), site, func(r storage.Reader) error {
		fn(r)
		return nil
	}), nil)
}

func put(tx storage.Tx, pairs ...pair) error {
	for _, p := range pairs {
		if err := tx.Put(table, p.key, []byte(p.value)); err != nil {
			return err
		}
	}
	return nil
}

func save(t *testing.T, store storage.Store, pairs ...pair) {
	t.Helper()
	update(t, store, func(tx storage.Tx) error { return put(tx, pairs...) })
}

func wantValue(t *testing.T, r storage.Reader, key, want string) {
	t.Helper()
	if got, err := r.Get(table, key); err != nil || string(got) != want {
		t.Errorf("Get(%.40q) = %.40q, %v; want %.40q", key, got, err, want)
	}
}

func wantMissing(t *testing.T, r storage.Reader, key string) {
	t.Helper()
	if got, err := r.Get(table, key); !errors.Is(err, storage.ErrNotFound) {
		t.Errorf("Get(%.40q) = %.40q, %v; want ErrNotFound", key, got, err)
	}
}

func wantScan(t *testing.T, r storage.Reader, from, to string, limit int, want ...pair) {
	t.Helper()
	entries, err := r.Scan(table, from, to, limit)
	var got []pair
	for _, e := range entries {
		got = append(got, pair{e.Key, string(e.Value)})
	}
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("Scan(%.40q, %.40q, %d) = %.40q, %v; want %.40q", from, to, limit, got, err, want)
	}
}

// wantTable checks the whole table, through Scan and through Get.
func wantTable(t *testing.T, r storage.Reader, want ...pair) {
	t.Helper()
	for _, p := range want {
		wantValue(t, r, p.key, p.value)
	}
	wantScan(t, r, "", "", math.MaxInt, want...)
}

func wantStored(t *testing.T, store storage.Store, want ...pair) {
	t.Helper()
	view(t, store, func(r storage.Reader) { wantTable(t, r, want...) })
}

// holdUpdate starts an Update that writes p and stays open. finish lets it
// commit, and waits until it has.
func holdUpdate(t *testing.T, store storage.Store, p pair) (finish func()) {
	entered, release, done := make(chan struct{}), make(chan struct{}), make(chan struct{})
	go func() {
		defer close(done)
		update(t, store, func(tx storage.Tx) error {
			err := put(tx, p)
			wantValue(t, tx, p.key, p.value)
			// The Scan makes a backend that buffers its writes send them.
			wantScan(t, tx, p.key, "", 1, p)
			close(entered)
			<-release
			return err
		})
	}()
	select {
	case <-entered:
	case <-done:
	}
	return func() {
		close(release)
		<-done
	}
}

// race runs fn on n goroutines at once, half of them on each handle.
func (s subject) race(n int, fn func(i int, store storage.Store)) {
	var group sync.WaitGroup
	for i := range n {
		group.Go(func() { fn(i, []storage.Store{s.a, s.b}[i%2]) })
	}
	group.Wait()
}

// panicText returns the text that fn panicked with, if any.
func panicText(fn func()) (text string) {
	defer func() { text, _ = recover().(string) }()
	fn()
	return ""
}

package storagetest

import (
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// model is what the table should hold.
type model map[string]string

func (m model) scan(from, to string, limit int) (pairs []pair) {
	for _, key := range slices.Sorted(maps.Keys(m)) {
		if key >= from && (to == "" || key < to) && len(pairs) < limit {
			pairs = append(pairs, pair{key, m[key]})
		}
	}
	return pairs
}

// testModel runs seeded random transactions against the store and a map.
func testModel(t *testing.T, s subject) {
	random := rand.New(rand.NewPCG(1, 2))
	committed := model{}
	for round := 0; round < 80 && !t.Failed(); round++ {
		draft := maps.Clone(committed)
		outcome := []error{nil, nil, nil, errRefused}[random.IntN(4)]
		store := []storage.Store{s.a, s.b}[random.IntN(2)]
		wantErr(t, "round "+strconv.Itoa(round), store.Update(t.Context(), site, func(tx storage.Tx) error {
			for range random.IntN(25) {
				draft.step(t, tx, random)
			}
			return outcome
		}), outcome)
		if outcome == nil {
			committed = draft
		}
		all := len(committed) + 1
		view(t, s.b, func(r storage.Reader) { wantScan(t, r, "", "", all, committed.scan("", "", all)...) })
	}
}

func (m model) step(t *testing.T, tx storage.Tx, random *rand.Rand) {
	key := randomKey(random, 1)
	switch action := random.IntN(20); {
	case action < 10:
		// Sizes from nothing to more than a page make pages split and merge.
		m[key] = strings.Repeat(strconv.Itoa(random.IntN(10)), random.IntN(3)<<random.IntN(13))
		wantErr(t, "Put", put(tx, pair{key, m[key]}), nil)
	case action < 13:
		delete(m, key)
		wantErr(t, "Delete", tx.Delete(table, key), nil)
	case action < 14:
		for _, p := range m.scan(key, "", 12) {
			delete(m, p.key)
			wantErr(t, "Delete", tx.Delete(table, p.key), nil)
		}
	case action < 17:
		from, to, limit := randomKey(random, 0), randomKey(random, 0), 1+random.IntN(20)
		wantScan(t, tx, from, to, limit, m.scan(from, to, limit)...)
	default:
		if value, ok := m[key]; ok {
			wantValue(t, tx, key, value)
		} else {
			wantMissing(t, tx, key)
		}
	}
}

// randomKey draws from few enough keys that they often meet.
func randomKey(random *rand.Rand, minLength int) string {
	key := make([]byte, minLength+random.IntN(3))
	for i := range key {
		key[i] = "\x00\x01a\x80\xff"[random.IntN(5)]
	}
	return string(key)
}

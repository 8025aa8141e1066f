package bolt

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// BenchmarkUpdate makes four durable 400-byte puts, two hashed and two ordered.
func BenchmarkUpdate(b *testing.B) {
	value := make([]byte, 400)
	for _, writers := range []int{1, 64} {
		b.Run(fmt.Sprint("writers=", writers), func(b *testing.B) {
			s := open(b, newPath(b))
			before := commits(b, s)
			var next atomic.Int64
			var group sync.WaitGroup
			b.ResetTimer()
			for range writers {
				group.Go(func() {
					for i := int(next.Add(1)); i <= b.N; i = int(next.Add(1)) {
						check(b, s.Update(b.Context(), site, func(tx storage.Tx) error {
							return errors.Join(
								tx.Put("tokens", hashed(i), value), tx.Put("replays", hashed(-i), value),
								tx.Put("audit", numbered(i), value), tx.Put("expiry", numbered(i), value),
							)
						}), nil)
					}
				})
			}
			group.Wait()
			b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "updates/s")
			b.ReportMetric(float64(b.N)/float64(commits(b, s)-before), "updates/commit")
		})
	}
}

// BenchmarkMillionRecords reads and opens a file that is still checked whole.
func BenchmarkMillionRecords(b *testing.B) {
	const records = 1_000_000
	s := open(b, newPath(b))
	fill(b, s, records, 10_000, numbered)
	b.Run("Get", func(b *testing.B) {
		keys := make([]string, 1<<16)
		for i := range keys {
			keys[i] = numbered(i * 7919 % records)
		}
		b.ReportAllocs()
		for i := 0; b.Loop(); i++ {
			if err := get(b, s, keys[i%len(keys)]); err != nil {
				b.Fatal(err)
			}
		}
	})
	must(b, s.Close())
	b.Run("Open", func(b *testing.B) {
		for b.Loop() {
			must(b, open(b, s.path).Close())
		}
	})
}

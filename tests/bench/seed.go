package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"path/filepath"
	"runtime/debug"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage/bolt"
)

// bbolt splits nodes only when it commits, so random inserts into a small table
// take quadratic time. Batches therefore start small and grow with the store.
const (
	firstBatch   = 1_000
	largestBatch = 100_000
)

// seed registers the agents from 0 up to count, a millisecond apart.
func seed(ctx context.Context, store storage.Store, count int) error {
	first := storage.At(time.Now()) - storage.Instant(count)
	for done := 0; done < count; {
		end := min(count, done+min(max(done, firstBatch), largestBatch))
		err := store.Update(ctx, publicURL, func(tx storage.Tx) error {
			for n := done; n < end; n++ {
				if err := agent(n).register(tx, first+storage.Instant(n)); err != nil {
					return err
				}
			}
			return storage.Sites.Put(tx, storage.Only, &storage.Site{Upgraded: true})
		})
		if err != nil {
			return fmt.Errorf("seeding: %w", err)
		}
		if done = end; done >= largestBatch {
			log.Printf("seeded %d of %d registrations", done, count)
		}
	}
	return nil
}

// seededFile returns a bbolt store in dir with count agents, which it seeds
// unless an earlier run has. Gateways only ever get copies of it.
func seededFile(ctx context.Context, dir string, count int) (string, error) {
	path := filepath.Join(dir, fmt.Sprintf("format%d-%d.db", storage.Format, count))
	if _, err := os.Stat(path); err == nil {
		return path, nil
	}
	partial := path + ".partial"
	if err := os.RemoveAll(partial); err != nil {
		return "", err
	}
	defer debug.FreeOSMemory() // now, and not in the background of a measurement
	if err := withBolt(partial, func(store storage.Store) error { return seed(ctx, store, count) }); err != nil {
		return "", err
	}
	return path, os.Rename(partial, path)
}

func withBolt(path string, use func(storage.Store) error) error {
	store, err := bolt.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(use(store), store.Close())
}

// copyInto returns a copy of a file that is on disk already, so that writing it
// back does not slow a later fsync.
func copyInto(dir, path string) (string, error) {
	from, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer from.Close()
	to, err := os.CreateTemp(dir, "store-*.db")
	if err != nil {
		return "", err
	}
	_, err = io.Copy(to, from)
	return to.Name(), errors.Join(err, to.Sync(), to.Close())
}

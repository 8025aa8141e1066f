package main

import (
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

// runClients is a turn in which each client does one operation after another,
// until the time is up or limit operations have begun. They are numbered from 0.
func (b *bench) runClients(clients, limit int, operate func(client, number int) error) (sample, error) {
	group, ctx := errgroup.WithContext(b.ctx)
	latencies := make([]values, clients)
	var begun atomic.Int64
	began := time.Now()
	for client := range clients {
		group.Go(func() error {
			for start := time.Now(); ctx.Err() == nil; start = time.Now() {
				number := int(begun.Add(1)) - 1
				if number >= limit {
					return nil
				}
				if err := operate(client, number); err != nil {
					return err
				}
				latencies[client] = append(latencies[client], float64(time.Since(start)))
				if time.Since(began) >= b.duration {
					return nil
				}
			}
			return ctx.Err()
		})
	}
	if err := group.Wait(); err != nil {
		return sample{}, err
	}
	elapsed, all := time.Since(began), slices.Concat(latencies...)
	return sample{
		count: len(all), elapsed: elapsed, p50: time.Duration(all.quantile(0.5)), p99: time.Duration(all.quantile(0.99)),
	}, nil
}

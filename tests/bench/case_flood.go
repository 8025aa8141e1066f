package main

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	requestsMetric = "caddy_agent_auth_requests_total"
	lookupsMetric  = "caddy_agent_auth_cache_lookups_total"
)

// flood is what unknown tokens have done to one gateway.
type flood struct {
	gateway  *contender
	database *database // nil for bbolt
	before   reading
	sent     int
	lasted   time.Duration
}

// reading is a gateway's counters at one time.
type reading struct {
	heap, hits, allowed, unavailable float64
	transactions                     int
}

// floodCase sends unknown tokens to the gateway beside its valid traffic.
func floodCase(b *bench) error {
	bare, err := b.startBare()
	if err != nil {
		return err
	}
	contenders, floods := []*contender{bare}, map[*contender]*flood{}
	for _, newStore := range []func(int) (store, error){b.boltStore, b.postgresStore} {
		f, err := b.prepareFlood(newStore)
		if err != nil {
			return err
		}
		contenders, floods[f.gateway] = append(contenders, f.gateway), f
	}
	all, err := b.compare("flood", contenders, func(c *contender) (sample, error) {
		if c == bare {
			return b.load(c)
		}
		return b.loadFlooded(floods[c])
	})
	if err != nil {
		return err
	}
	loadTable(all).print("Valid traffic during a flood", "A second wrk sends the gateway a new unknown token in each request. "+
		"Bare Caddy is not flooded. CPU time is for each valid request, and includes what the flood costs.")

	t := table{{"Contender", "Unknown tokens/s", "Counted unavailable", "Heap before, MiB", "Heap after, MiB", "Valid traffic's hit rate", "Database transactions/s"}}
	for _, c := range contenders[1:] {
		row, err := b.aftermath(floods[c])
		if err != nil {
			return err
		}
		t.add(row...)
	}
	t.print("What a flood leaves behind", "The heap is read after garbage collection. "+
		"All transactions from the first turn to the last count as the flood's, those between its turns too.")
	return nil
}

// prepareFlood starts a gateway, and reads it after a turn of valid traffic.
func (b *bench) prepareFlood(newStore func(int) (store, error)) (*flood, error) {
	s, err := newStore(liveTokens)
	if err != nil {
		return nil, err
	}
	f := &flood{database: s.database}
	if f.gateway, err = b.startOn(s); err != nil {
		return nil, err
	}
	if err := f.gateway.check(); err != nil { // which also caches every token
		return nil, err
	}
	if _, err := b.load(f.gateway); err != nil {
		return nil, err
	}
	if f.before, err = b.read(f.gateway.caddy); err != nil || f.database == nil {
		return f, err
	}
	f.before.transactions, err = f.database.transactions(b.ctx)
	return f, err
}

func (b *bench) loadFlooded(f *flood) (sample, error) {
	var flooder errgroup.Group
	flooder.Go(func() error {
		result, err := b.wrk(f.gateway.address, unknownTraffic())
		if err == nil && result.Refused != result.Requests {
			return fmt.Errorf("only %d of %d unknown tokens were refused", result.Refused, result.Requests)
		}
		f.sent += result.Requests
		f.lasted += result.sample().elapsed
		return err
	})
	s, err := b.load(f.gateway)
	return s, errors.Join(err, flooder.Wait())
}

func (b *bench) read(c *caddy) (r reading, err error) {
	var errs [4]error
	r.heap, errs[0] = c.settledHeap(b.ctx)
	r.hits, errs[1] = c.metric(b.ctx, lookupsMetric, `result="hit"`)
	r.allowed, errs[2] = c.metric(b.ctx, requestsMetric, `outcome="allowed"`)
	r.unavailable, errs[3] = c.metric(b.ctx, requestsMetric, `outcome="unavailable"`)
	return r, errors.Join(errs[:]...)
}

// aftermath returns a row of the table. An unknown token is never a hit, so the
// hits among allowed requests are the valid traffic's hit rate.
func (b *bench) aftermath(f *flood) ([]string, error) {
	after, err := b.read(f.gateway.caddy)
	if err != nil {
		return nil, err
	}
	transactionRate := "no database"
	if f.database != nil {
		if after.transactions, err = b.finalTransactions(f); err != nil {
			return nil, err
		}
		transactionRate = grouped(float64(after.transactions-f.before.transactions) / f.lasted.Seconds())
	}
	return []string{
		f.gateway.name, grouped(float64(f.sent) / f.lasted.Seconds()), grouped(after.unavailable - f.before.unavailable),
		rounded(mebibytes(f.before.heap)), rounded(mebibytes(after.heap)),
		fmt.Sprintf("%.2f%%", 100*(after.hits-f.before.hits)/(after.allowed-f.before.allowed)), transactionRate,
	}, nil
}

// finalTransactions stops the gateway, so that its sessions report all of theirs.
func (b *bench) finalTransactions(f *flood) (int, error) {
	f.gateway.server.stop()
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(100 * time.Millisecond) {
		switch sessions, err := f.database.otherSessions(b.ctx); {
		case err != nil:
			return 0, err
		case sessions == 0:
			return f.database.transactions(b.ctx)
		}
	}
	return 0, errors.New("the gateway's database sessions did not end")
}

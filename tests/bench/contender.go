package main

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"

	"golang.org/x/sync/errgroup"
)

// contender is a running proxy in front of nginx.
type contender struct {
	name    string
	address string
	peer    string // the address of a second node, if there is one
	server  *process
	pids    []int  // of all that works for it, a database included
	caddy   *caddy // nil for oauth2-proxy
	ours    bool

	valid   traffic
	invalid *traffic // nil if it checks no tokens
}

// admits checks that an agent's request reaches the upstream as its user's.
func (c *contender) admits(a agent) error {
	status, body, err := c.ask(c.valid.request(a))
	if err == nil && (status != http.StatusOK || string(body) != a.email()) {
		return fmt.Errorf("the token of %s got %d %.200q", a.email(), status, body)
	}
	return err
}

func (c *contender) refuses(request []byte) error {
	status, body, err := c.ask(request)
	if err == nil && status != http.StatusUnauthorized && status != http.StatusForbidden {
		return fmt.Errorf("a bad token got %d %.200q", status, body)
	}
	return err
}

func (c *contender) ask(request []byte) (status int, body []byte, err error) {
	conn, err := dial(c.address)
	if err != nil {
		return 0, nil, err
	}
	defer conn.Close()
	return conn.exchange(request)
}

// dialAll opens a connection for each client, spread over the contender's nodes.
func (c *contender) dialAll(clients int) (conns []*connection, hangUp func(), err error) {
	hangUp = func() {
		for _, conn := range conns {
			_ = conn.Close()
		}
	}
	for i := range clients {
		conn, err := dial([]string{c.address, cmp.Or(c.peer, c.address)}[i%2])
		if err != nil {
			hangUp()
			return nil, nil, err
		}
		conns = append(conns, conn)
	}
	return conns, hangUp, nil
}

// check tries a bad token and every valid one, or of many an even sample.
func (c *contender) check() error {
	for i := range liveTokens {
		if err := c.admits(agent(i * (c.valid.count - 1) / (liveTokens - 1))); err != nil {
			return err
		}
	}
	if c.invalid == nil {
		return nil
	}
	return c.refuses(c.invalid.request(0))
}

// compare checks the contenders, and then gives them rounds of turns.
func (b *bench) compare(job string, contenders []*contender, turn func(*contender) (sample, error)) ([]series, error) {
	trials := make([]trial, len(contenders))
	for i, c := range contenders {
		if err := c.check(); err != nil {
			return nil, c.server.explain(fmt.Errorf("%s: %w", c.name, err))
		}
		trials[i] = c.trial(func() (sample, error) { return turn(c) })
	}
	return b.measure(job, trials)
}

// compareLoads sends valid traffic in many short turns. The shares that it is to
// tell apart differ by less than the machine's speed does from second to second.
func (b *bench) compareLoads(job string, contenders []*contender) ([]series, error) {
	short := *b
	short.rounds, short.duration = b.shortRounds, shortTurn
	return short.compare(job, contenders, short.load)
}

// trial adds the contender's CPU time to the sample of each turn.
func (c *contender) trial(turn func() (sample, error)) trial {
	t := trial{name: c.name, turn: func() (s sample, err error) {
		cpu, err := cpuDuring(c.pids, func() (err error) {
			s, err = turn()
			return err
		})
		if err != nil {
			return s, c.server.explain(err)
		}
		s.cpu = cpu
		return s, nil
	}}
	if c.ours {
		t.profiled = c.caddy
	}
	return t
}

// load is a turn of valid traffic. Every Caddy's metrics are collected
// meanwhile, so that all bear that cost.
func (b *bench) load(c *contender) (sample, error) {
	var (
		scraper errgroup.Group
		peak    float64
		done    = make(chan struct{})
	)
	if c.caddy != nil {
		scraper.Go(func() (err error) {
			peak, err = c.caddy.scrape(b.ctx, done)
			return err
		})
	}
	s, err := b.sendValid(c)
	close(done)
	err = errors.Join(err, scraper.Wait())
	s.peakHeap = peak
	return s, err
}

// sendValid also counts at nginx: wrk would take a redirect for a success, or a
// 200 that the proxy made up.
func (b *bench) sendValid(c *contender) (sample, error) {
	before, err := b.upstream.served(b.ctx)
	if err != nil {
		return sample{}, err
	}
	result, err := b.wrk(c.address, c.valid)
	if err != nil {
		return sample{}, err
	}
	after, err := b.upstream.served(b.ctx)
	switch {
	case err != nil:
		return sample{}, err
	case result.Refused > 0:
		return sample{}, fmt.Errorf("%d of %d answers were errors", result.Refused, result.Requests)
	case after-before < result.Requests:
		return sample{}, fmt.Errorf("only %d of %d answers came from the upstream", after-before, result.Requests)
	}
	return result.sample(), nil
}

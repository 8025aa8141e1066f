package main

import (
	"crypto/rand"
	"errors"
	"fmt"
	mathrand "math/rand/v2"
	"strings"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

const (
	expiredTokens = 5_000
	storeSeconds  = "caddy_agent_auth_store_duration_seconds_sum"
)

// measureRestarts covers what a gateway does when it starts.
func (b *bench) measureRestarts(growth *table, stores [2]store) error {
	starts, err := measureBoth(b, "start-up", stores, b.startUp)
	if err != nil {
		return err
	}
	growth.addGrowth("start-up to the first authenticated answer, ms", starts, elapsedMillis)
	sweeps, err := measureBoth(b, "sweep", stores, b.sweep)
	if err != nil {
		return err
	}
	growth.addGrowth(fmt.Sprintf("a sweep of %s expired tokens, ms", grouped(expiredTokens)), sweeps, elapsedMillis)
	return nil
}

func (b *bench) startUp(s store) (sample, error) {
	gateway, err := b.startOn(s)
	if err != nil {
		return sample{}, err
	}
	defer gateway.server.stop()
	return sample{count: 1, elapsed: time.Since(gateway.server.started)}, nil
}

// sweep leaves expired records for the sweep with which a gateway starts, and
// takes from the metrics the time that its transactions took.
func (b *bench) sweep(s store) (sample, error) {
	if err := b.transact(s, func(tx storage.Tx) error { return leaveExpired(tx, s.agents) }); err != nil {
		return sample{}, err
	}
	gateway, err := b.startOn(s)
	if err != nil {
		return sample{}, err
	}
	err = b.await(gateway.server, func() error {
		if !strings.Contains(gateway.server.log(), "registration.expired") {
			return errors.New("the sweep has not ended")
		}
		return nil
	})
	if err != nil {
		return sample{}, err
	}
	seconds, err := gateway.caddy.metric(b.ctx, storeSeconds, `operation="write"`)
	gateway.server.stop()
	return sample{count: expiredTokens, elapsed: time.Duration(seconds * float64(time.Second))}, errors.Join(err, b.transact(s, checkSwept))
}

func (b *bench) transact(s store, fn func(storage.Tx) error) error {
	return withBolt(s.path, func(opened storage.Store) error { return opened.Update(b.ctx, publicURL, fn) })
}

// leaveExpired gives expired tokens to agents all over the store. One unclaimed
// registration falls due after them, so that its audit event marks the sweep's end.
func leaveExpired(tx storage.Tx, agents int) error {
	now := storage.At(time.Now())
	for range expiredTokens {
		live, err := storage.Secrets.Get(tx, tokenKey(agent(mathrand.N(agents)).token()))
		if err != nil {
			return err
		}
		if err := putToken(tx, rand.Text(), live.RegistrationID, now.Add(-time.Minute)); err != nil {
			return err
		}
	}
	last := &storage.Registration{
		ID: agent(0).id("reg_", now), Flow: storage.FlowEmail, Status: storage.StatusPending,
		Type: "email-verification", CreatedAt: now.Add(-time.Hour), ExpiresAt: now.Add(-time.Second),
	}
	return storage.Registrations.Put(tx, last.ID, last)
}

func checkSwept(tx storage.Tx) error {
	due, err := storage.Due(tx, storage.At(time.Now()), 1)
	if len(due) > 0 {
		return fmt.Errorf("the sweep left a record in %s", due[0].Table)
	}
	return err
}

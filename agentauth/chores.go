package agentauth

import (
	"context"
	"time"
)

const (
	maxSweepInterval = time.Minute
	rollCallInterval = time.Hour
	tickInterval     = time.Second
)

// Confirm tells a started gateway that its configuration is in force, and begins
// the work that no request waits for. A sweep or a roll call cannot be undone,
// so neither may run under a configuration that is then refused.
func (g *Gateway) Confirm() {
	run := g.running.Load()
	var ctx context.Context
	ctx, g.stopChores = context.WithCancel(context.Background())
	g.chores.Go(func() {
		// At once too: a server that reloads often would otherwise never sweep.
		for ok := true; ok; ok = sleep(ctx, g.sweepInterval()) {
			g.report(ctx, "sweeping the store", run.core.Sweep(ctx))
		}
	})
	g.chores.Go(func() { g.tick(ctx, run) })
	if run.directory != nil {
		changed := make(chan struct{}, 1)
		g.chores.Go(func() { run.directory.Run(ctx, func() { nudge(changed) }) })
		g.chores.Go(func() { g.callRolls(ctx, run, changed) })
	}
}

func (g *Gateway) sweepInterval() time.Duration {
	ttl := g.cfg.TTL
	return min(maxSweepInterval, min(ttl.AccessToken, ttl.Registration, ttl.Code, ttl.ClaimedAssertion, ttl.RefreshToken, ttl.Audit).Std())
}

// tick writes last uses and sets the gauges.
func (g *Gateway) tick(ctx context.Context, run *running) {
	site := run.site
	for ok := true; ok; ok = sleep(ctx, tickInterval) {
		site.metrics.SetInTouch(site.tracker.InTouch())
		for i := range g.cfg.Providers {
			if at, fetched := site.providerKeys.FetchedAt(&g.cfg.Providers[i]); fetched {
				site.metrics.SetKeysAge(g.cfg.Providers[i].Issuer, g.now().Sub(at))
			}
		}
		if site.tracker.InTouch() {
			g.report(ctx, "recording last uses", run.edge.FlushUses(ctx))
		}
	}
	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), tickInterval)
	defer cancel()
	g.report(last, "recording last uses", run.edge.FlushUses(last))
	for _, provider := range g.cfg.Providers {
		site.metrics.ForgetProvider(provider.Issuer) // the next configuration sets its own
	}
}

// callRolls looks for users who have left. A file is free to ask, so that is
// also done at the start and after each change.
func (g *Gateway) callRolls(ctx context.Context, run *running, changed chan struct{}) {
	if g.usersFile != nil {
		nudge(changed)
	}
	for {
		select {
		case <-ctx.Done():
			return
		case <-changed:
		case <-time.After(rollCallInterval):
		}
		g.report(ctx, "checking users against the directory", run.core.RollCall(ctx))
	}
}

func (g *Gateway) report(ctx context.Context, chore string, err error) {
	if err != nil && ctx.Err() == nil {
		g.log.Warn(chore+" failed, and will be tried again", "error", err.Error())
	}
}

func nudge(waiting chan<- struct{}) {
	select {
	case waiting <- struct{}{}:
	default:
	}
}

// sleep reports whether ctx is still live after d.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

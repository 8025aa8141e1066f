// Package front is what the gateway's endpoints and pages have in common: who
// is calling, how often they have been refused, and what to say in an outage.
package front

import (
	"context"
	"errors"
	"log/slog"
	"net/http"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/metrics"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/signin"
)

// MaxBody is the most that any endpoint or page reads of a request.
const MaxBody = 64 << 10

// Desk is handed to each group of endpoints.
type Desk struct {
	Config   *config.Config
	Core     *core.Core
	SignIn   *signin.App // nil without sign_in app
	Failures *Limiter
	Metrics  *metrics.Site
	Log      *slog.Logger
	ClientIP func(*http.Request) string
}

// Caller describes the sender of r.
func (d *Desk) Caller(r *http.Request, dialect config.Dialect) core.Caller {
	return core.Caller{IP: d.ClientIP(r), Dialect: dialect}
}

// Throttle refuses a caller who has been refused too often.
func (d *Desk) Throttle(caller core.Caller) error {
	if wait := d.Failures.Wait(caller.Network(), d.Config.RateLimits.FailuresIP, d.Core.Now()); wait > 0 {
		return core.Limited("failures_ip", wait)
	}
	return nil
}

// CountFailure counts a refusal toward [Desk.Throttle].
func (d *Desk) CountFailure(caller core.Caller) {
	d.Failures.Take(caller.Network(), d.Config.RateLimits.FailuresIP, d.Core.Now())
}

// SignedInAs returns who the application says is using the browser, or "".
func (d *Desk) SignedInAs(r *http.Request) (string, error) {
	if d.SignIn == nil {
		return "", nil
	}
	email, err := d.SignIn.Who(r)
	if err != nil {
		return "", &core.Outage{Of: "the application's login", Err: err}
	}
	return email, nil
}

// FromOtherSite reports whether a browser says that another site made it send r.
func (d *Desk) FromOtherSite(r *http.Request) bool {
	if site := r.Header.Get("Sec-Fetch-Site"); site != "" && site != "same-origin" && site != "none" {
		return true
	}
	origin := r.Header.Get("Origin")
	return origin != "" && origin != d.Config.PublicURL
}

// Outage logs an error that is no refusal, and returns what a client may be told.
func (d *Desk) Outage(err error) string {
	if !errors.Is(err, context.Canceled) {
		d.Log.Error("answering 503", "error", err.Error())
	}
	return OutageMessage(err)
}

// OutageMessage names what is unreachable, and nothing of why.
func OutageMessage(err error) string {
	what := "its store"
	if outage, ok := errors.AsType[*core.Outage](err); ok {
		what = outage.Of
	}
	return "The service cannot reach " + what + " right now; try again shortly."
}

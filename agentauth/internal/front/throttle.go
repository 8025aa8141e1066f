package front

import (
	"errors"
	"net/http"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
)

// doubt is how long a refusal makes a network [core.Caller.Doubted].
var doubt = config.Limit{Count: 1, Window: config.Duration(time.Minute)}

func doubtKey(caller core.Caller) string { return "doubted " + caller.Network() }

// Caller describes the sender of r.
func (d *Desk) Caller(r *http.Request, dialect config.Dialect) core.Caller {
	caller := core.Caller{IP: d.ClientIP(r), Dialect: dialect}
	caller.Doubted = d.Failures.Wait(doubtKey(caller), doubt, d.Core.Now()) > 0
	return caller
}

// Throttle is told of each request that fails, and of whether its caller is to
// blame. It returns what to answer: err, or a refusal by failures_ip in its place.
//
// Nothing else throttles, so no request that would succeed is refused for the
// failures of others at its address.
func (d *Desk) Throttle(caller core.Caller, err error, toBlame bool) error {
	now := d.Core.Now()
	if toBlame {
		if wait := d.Failures.Take(caller.Network(), d.Config.RateLimits.FailuresIP, now); wait > 0 {
			err = core.Limited("failures_ip", wait)
		}
	}
	refusal, isRefusal := errors.AsType[*core.Refusal](err)
	limited := isRefusal && refusal.Reason == core.RateLimited
	if limited {
		d.Metrics.Limited(refusal.Limit)
	}
	if limited || toBlame {
		d.Failures.Take(doubtKey(caller), doubt, now)
	}
	return err
}

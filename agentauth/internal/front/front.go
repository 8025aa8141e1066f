// Package front is what the gateway's endpoints and pages have in common: who
// is calling, how often they have been refused, and what to say in an outage.
package front

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/limiter"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/metrics"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/signin"
)

// MaxBody is the most that any endpoint or page reads of a request.
const MaxBody = 64 << 10

// Desk is handed to each group of endpoints.
type Desk struct {
	Config   *config.Config
	Core     *core.Core
	SignIn   *signin.App  // nil without sign_in app
	OIDC     *signin.OIDC // nil without sign_in oidc
	Failures *limiter.Limiter
	Metrics  *metrics.Site
	Log      *slog.Logger
	ClientIP func(*http.Request) string
}

// ReadBody reads r's body. Past [MaxBody] it fails with an [http.MaxBytesError],
// and at once if the body is declared to be longer.
func ReadBody(w http.ResponseWriter, r *http.Request) ([]byte, error) {
	if r.ContentLength > MaxBody {
		if r.ProtoMajor == 1 {
			w.Header().Set("Connection", "close") // or the server would wait for some of it
		}
		return nil, &http.MaxBytesError{Limit: MaxBody}
	}
	return io.ReadAll(http.MaxBytesReader(w, r.Body, MaxBody))
}

// Resource reads a resource parameter as [core.Narrowing] has it. Clients spell
// the host in either case.
func (d *Desk) Resource(url string) ([]string, error) {
	if url == "" {
		return nil, nil
	}
	if origin := d.Config.PublicURL; len(url) >= len(origin) && strings.EqualFold(url[:len(origin)], origin) {
		url = origin + url[len(origin):]
	}
	path, ours := d.Config.ResourcePath(url)
	if !ours {
		return nil, &core.Refusal{Reason: core.InvalidTarget, Message: "The resource is not one of this service's; use the resource from its metadata."}
	}
	return []string{path}, nil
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

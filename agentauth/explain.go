package agentauth

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/edge"
)

// router is a [Host] that can take a rehearsed request through its routes.
type router interface {
	// Route rewrites r as the server would, and returns the gateway that it reaches.
	Route(r *http.Request) (*Gateway, error)
}

// rehearse returns a request as it would reach the rules. Its headers and body
// are those of the [edge.Rehearsal] in from's context, if there is one.
func (g *Gateway) rehearse(from *http.Request, method, target string) (*http.Request, error) {
	if method == "" || !strings.HasPrefix(target, "/") {
		return nil, errors.New("give a method, and a path that begins with a slash")
	}
	u, err := url.ParseRequestURI(g.cfg.PublicURL + target)
	if err != nil {
		return nil, err
	}
	if g.running.Load().route(u) != nil {
		return nil, errors.New("the gateway answers that path itself, and no rule applies to it")
	}
	ctx, rehearsal := edge.WithRehearsal(from.Context())
	r, err := g.host.Rehearse(ctx, method, u)
	if err != nil {
		return nil, err
	}
	if client := rehearsal.From; client != nil {
		r.Host, r.TLS = client.Host, client.TLS
	}
	if rehearsal.Header != nil {
		r.Header = rehearsal.Header.Clone()
	}
	if len(rehearsal.Body) > 0 {
		r.Body, r.ContentLength = io.NopCloser(bytes.NewReader(rehearsal.Body)), int64(len(rehearsal.Body))
	}
	rehearsal.Sent = new(*r.URL)
	reached := g
	if host, ok := g.host.(router); ok {
		if reached, err = host.Route(r); err != nil {
			return nil, err
		}
	}
	run := reached.awaitStart(ctx)
	if run == nil {
		return nil, errors.New("the site is not running")
	}
	rehearsal.Edge = run.edge
	return r, nil
}

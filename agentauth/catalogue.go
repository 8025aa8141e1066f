package agentauth

import (
	"errors"
	"io"
	"net/http"
	"net/url"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/discovery"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/edge"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/openapi"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
)

const maxSkipsLogged = 20

func (g *Gateway) loadCatalogue() error {
	if g.cfg.OpenAPI == nil {
		return nil
	}
	api, err := openapi.Load(g.cfg.OpenAPI.File, g.cfg.OpenAPI.BasePath)
	if err != nil {
		return &config.Error{Option: "openapi", Err: err}
	}
	if skipped := api.Skipped; len(skipped) > 0 {
		g.log.Warn("skipped flawed parts of the API's description; the rest is in use",
			"count", len(skipped), "skipped", skipped[:min(len(skipped), maxSkipsLogged)])
	}
	g.catalogue, g.basePath = discovery.NewCatalogue(g.cfg, api), api.BasePath
	return nil
}

func (g *Gateway) serveCatalogue(w http.ResponseWriter, r *http.Request) {
	caller := g.running.Load().edge.AdmitReader(w, r, g.basePath)
	if caller == nil {
		return
	}
	page, err := g.lookUp(g.readerOf(r, caller, caller.Marks(r), nil), r.URL.RawQuery)
	switch mistake, isMistake := errors.AsType[*discovery.Mistake](err); {
	case isMistake && mistake.NotFound:
		protocol.WriteProblem(w, http.StatusNotFound, "not_found", mistake.Message)
	case isMistake:
		protocol.WriteProblem(w, http.StatusBadRequest, "invalid_request", mistake.Message)
	case err != nil:
		protocol.WriteProblem(w, http.StatusInternalServerError, "server_error", err.Error())
	default:
		header := w.Header()
		header.Set("Content-Type", typeMarkdown)
		header.Set("Cache-Control", "no-store")
		header.Set("X-Content-Type-Options", "nosniff")
		_, _ = io.WriteString(w, page) // fails only when the client is gone
	}
}

func (g *Gateway) lookUp(reader discovery.Reader, rawQuery string) (string, error) {
	query, err := url.ParseQuery(rawQuery)
	switch {
	case err != nil:
		return "", &discovery.Mistake{Message: "The query is malformed; percent-encode each value."}
	case query.Has("method") || query.Has("path"):
		return g.catalogue.Describe(reader, query.Get("method"), query.Get("path"))
	}
	return g.catalogue.Search(reader, query.Get("q"))
}

var errRulesFailed = errors.New("the access rules could not be tried; the gateway's log has the cause")

// readerOf tries the rules for a caller as explain does. Each trial has the header and the body.
func (g *Gateway) readerOf(from *http.Request, caller *edge.Caller, header http.Header, body []byte) discovery.Reader {
	ctx, rehearsal := edge.WithRehearsal(from.Context())
	rehearsal.Header, rehearsal.Body, rehearsal.From = header, body, from
	from = from.WithContext(ctx)
	return discovery.Reader{Try: func(method, target string) (discovery.Access, error) {
		original, err := url.ParseRequestURI(target)
		var r *http.Request
		if err == nil {
			r, err = g.rehearse(from, method, target)
		}
		if err != nil { // it would not reach the rules
			return discovery.Access{Denied: true}, nil
		}
		verdict, err := caller.Try(r, original)
		if err != nil {
			g.log.Error("trying the rules for the catalogue", "method", method, "path", original.Path, "error", err.Error())
			return discovery.Access{}, errRulesFailed
		}
		return discovery.Access{
			Denied: verdict.Denied, Scopes: verdict.Scopes, Missing: caller.Lacks(verdict.Scopes),
			Elsewhere: verdict.Elsewhere, ByCall: verdict.ByCall,
		}, nil
	}}
}

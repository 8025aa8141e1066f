package agentauth

import (
	"net/http"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/discovery"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/front"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/tokens"
)

const (
	typeJSON     = "application/json"
	typeMarkdown = "text/markdown; charset=utf-8"
)

// documentRoutes returns the handlers of what anyone may read, by path.
func documentRoutes(desk *front.Desk, documents *discovery.Documents) map[string]http.Handler {
	readOnly := func(serve http.HandlerFunc) http.Handler {
		return protocol.Endpoint(serve, http.MethodGet, http.MethodHead)
	}
	return map[string]http.Handler{
		protocol.AuthMD: readOnly(func(w http.ResponseWriter, _ *http.Request) {
			writeDocument(w, typeMarkdown, documents.AuthMD())
		}),
		protocol.AuthorizationServer: readOnly(func(w http.ResponseWriter, _ *http.Request) {
			writeDocument(w, typeJSON, documents.AuthorizationServer())
		}),
		protocol.ProtectedResource: readOnly(func(w http.ResponseWriter, r *http.Request) {
			if body, ok := documents.ProtectedResource(strings.TrimPrefix(r.URL.Path, protocol.ProtectedResource)); ok {
				writeDocument(w, typeJSON, body)
				return
			}
			protocol.WriteProblem(w, http.StatusNotFound, "not_found", "There is no such resource; read "+protocol.ProtectedResource+" itself.")
		}),
		protocol.JWKS: readOnly(func(w http.ResponseWriter, r *http.Request) { serveKeys(desk, w, r) }),
	}
}

func serveKeys(desk *front.Desk, w http.ResponseWriter, r *http.Request) {
	keys, err := desk.Core.SigningKeys(r.Context())
	var body []byte
	if err == nil {
		body, err = tokens.PublicKeySet(keys)
	}
	if err != nil {
		protocol.WriteUnavailable(w, desk.Outage(err))
		return
	}
	writeDocument(w, typeJSON, body)
}

func writeDocument(w http.ResponseWriter, contentType string, body []byte) {
	header := w.Header()
	header.Set("Content-Type", contentType)
	header.Set("Cache-Control", "max-age=60")
	header.Set("X-Content-Type-Options", "nosniff")
	_, _ = w.Write(body) // fails only when the client is gone
}

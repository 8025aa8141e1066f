package tokens_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/tokens"
)

func TestClientID(t *testing.T) {
	w, elsewhere := newWorld(t), newWorld(t)
	const refused = tokens.CodeInvalidClientID
	for _, c := range []struct{ claimed, authenticated, want string }{
		{w.issuer, "", accepted},
		{"listed", "", accepted},
		{"desk", "desk", accepted},
		{"other", "other", accepted},
		{"listed", "listed", accepted},
		{"another provider's", "another provider's", refused},
		{"", "", refused},
		{"unlisted", "", refused},
		{"desk", "", refused}, // although it is also in client_ids
		{"desk", "other", refused},
		{w.issuer, "desk", refused},
		{elsewhere.issuer + "/client.json", "", refused},
		{strings.Replace(w.issuer, "//", "//user@", 1) + "/client.json", "", refused},
		{w.issuer + "/client.json#x", "", refused},
	} {
		_, err := w.verifier.IDJAG(t.Context(), w.key.sign(w.claims().with(members{"client_id": c.claimed})), c.authenticated)
		if got := outcome(t, err); got != c.want {
			t.Errorf("%+v: got %s (%v)", c, got, err)
		}
	}
	w.expectRequests(1)
	elsewhere.expectRequests(0)
}

func TestClientMetadata(t *testing.T) {
	w := newWorld(t)
	document := members{"client_id": w.issuer + "/good", "jwks_uri": w.issuer + jwksPath}
	naming := func(path string) members { return w.claims().with(members{"client_id": w.issuer + path}) }
	w.expect(newKey(w.key.id, "ES256").sign(naming("/good")), tokens.CodeInvalidSignature)
	w.expectRequests(1)

	for path, c := range map[string]struct {
		handler http.HandlerFunc
		want    string
	}{
		"/good":         {serve(document.String()), accepted},
		"/other-client": {serve(document.String()), tokens.CodeInvalidClientID},
		"/other-keys":   {serve(members{"jwks_uri": w.issuer + "/keys"}.String()), tokens.CodeInvalidClientID},
		"/page":         {serve("<html>"), tokens.CodeInvalidClientID},
		"/missing":      {http.NotFound, tokens.CodeInvalidClientID},
		"/moved":        {http.RedirectHandler("/good", http.StatusFound).ServeHTTP, tokens.CodeInvalidClientID},
		"/down":         {status(http.StatusBadGateway), unavailable},
		"/busy":         {status(http.StatusTooManyRequests), unavailable},
	} {
		w.handle(path, c.handler)
		w.requests.Store(0)
		for range 3 {
			w.expect(w.key.sign(naming(path)), c.want)
		}
		w.expectRequests(1)
	}

	w.handle("/missing", serve(document.with(members{"client_id": absent{}}).String()))
	w.handle("/good", http.NotFound)
	w.advance(30 * time.Second)
	w.expect(w.key.sign(naming("/missing")), accepted)
	w.expect(w.key.sign(naming("/good")), accepted)
	w.advance(10 * time.Minute)
	w.expect(w.key.sign(naming("/good")), tokens.CodeInvalidClientID)
}

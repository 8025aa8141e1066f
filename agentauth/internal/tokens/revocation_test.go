package tokens_test

import (
	"context"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/tokens"
)

const revoked = "https://schemas.workos.com/events/agent/auth/identity/assertion/revoked"

func (w *world) revocationClaims() members {
	return members{"iss": w.issuer, "sub": "user-1", "aud": site, "jti": "event-1", "iat": at(0), "events": members{revoked: members{}}}
}

func TestRevocations(t *testing.T) {
	w := newWorld(t)
	unknown := members{"https://events.example/renamed": members{}}
	for _, kind := range []struct {
		typ, otherTyp, onUnknown string
		verify                   func(context.Context, string) (*tokens.Revocation, error)
	}{
		{"logout+jwt", "secevent+jwt", tokens.CodeInvalidRequest, w.verifier.Logout},
		{"secevent+jwt", "logout+jwt", unknownEvents, w.verifier.SecurityEvent},
	} {
		expect := func(k key, typ string, changes members, want string) *tokens.Revocation {
			t.Helper()
			token := k.signRaw(k.header().with(members{"typ": typ}).String(), w.revocationClaims().with(changes).String())
			revocation, err := kind.verify(t.Context(), token)
			if got := outcome(t, err); got != want {
				t.Errorf("%s %s: got %s (%v), want %s", typ, changes, got, err, want)
			}
			return revocation
		}
		want := tokens.Revocation{Provider: w.provider, Subject: "user-1", TokenID: "event-1", IssuedAt: epoch}
		if got := expect(w.key, kind.typ, nil, accepted); *got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
		if got := expect(w.key, kind.typ, members{"tenant": "acme"}, accepted); got.Tenant != "acme" {
			t.Errorf("got the tenant %q", got.Tenant)
		}
		expect(w.key, kind.otherTyp, nil, tokens.CodeInvalidRequest)
		expect(w.key, "oauth-id-jag+jwt", nil, tokens.CodeInvalidRequest)
		expect(newKey(w.key.id, "ES256"), kind.typ, members{"events": unknown}, tokens.CodeInvalidSignature)
		expect(w.key, kind.typ, members{"events": unknown, "sub": absent{}}, kind.onUnknown)

		for want, cases := range map[string][]members{
			accepted: {
				{"iat": at(-24 * time.Hour)}, {"exp": at(time.Minute)}, {"events": unknown.with(members{revoked: members{}})},
				{"aud": []string{"https://other.example", site}},
				{"events": members{"http://schemas.openid.net/event/backchannel-logout": members{}}},
			},
			tokens.CodeInvalidRequest: {
				{"sub": absent{}}, {"jti": absent{}}, {"iat": absent{}}, {"iat": at(61 * time.Second)},
				{"events": absent{}}, {"events": members{}}, {"events": []string{revoked}},
			},
			tokens.CodeInvalidIssuer:   {{"iss": "https://other.example"}},
			tokens.CodeInvalidAudience: {{"aud": absent{}}, {"aud": []string{"https://a.example", "https://b.example"}}, {"aud": "https://other.example", "events": unknown}},
			tokens.CodeExpired:         {{"iat": at(-24*time.Hour - time.Second)}, {"exp": at(-2 * time.Minute)}},
		} {
			for _, changes := range cases {
				expect(w.key, kind.typ, changes, want)
			}
		}
	}
}

package tokens_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/tokens"
)

// FuzzToken has the provider sign whatever the fuzzer makes up, so that input
// gets past the signature. What is accepted must be what a second, plain
// reading of the payload says.
func FuzzToken(f *testing.F) {
	// Inputs name an issuer that is the same in every fuzzing process. It is
	// swapped for the provider on loopback, so that no other host is asked.
	const issuer = "ISSUER"
	w := newWorld(f)
	header, claims := w.key.header(), w.claims().with(members{"iss": issuer, "client_id": "listed"})
	f.Add(header.String(), claims.String())
	f.Add(header.String(), claims.with(members{
		"aud": []string{site}, "resource": site + "/mcp", "scope": "a b", "amr": []string{"mfa"}, "nbf": 1.5,
		"phone_number": "+1 415 555 0100", "phone_number_verified": true, "email_verified": false,
	}).String())
	for _, typ := range []string{"logout+jwt", "secevent+jwt"} {
		f.Add(header.with(members{"typ": typ}).String(), w.revocationClaims().with(members{"iss": issuer}).String())
	}
	f.Add(`{"crit":[]}`, `{"sub":"a","\u0073ub":"\ud800"}`)
	f.Add("e30.e30.", "")

	f.Fuzz(func(t *testing.T, header, payload string) {
		if _, err := w.verifier.IDJAG(t.Context(), header, ""); err == nil {
			t.Error("accepted what the provider never signed")
		}
		payload = strings.ReplaceAll(payload, issuer, w.issuer)
		token := w.key.signRaw(header, payload)
		identity, idjagErr := w.verifier.IDJAG(t.Context(), token, "")
		_, logoutErr := w.verifier.Logout(t.Context(), token)
		_, eventErr := w.verifier.SecurityEvent(t.Context(), token)
		kinds := 0
		for _, err := range []error{idjagErr, logoutErr, eventErr} {
			if outcome(t, err) == accepted {
				kinds++
			}
		}
		if kinds > 1 || kinds == 1 && tokens.Issuer(token) != w.issuer {
			t.Errorf("accepted as %d kinds of token, from %q", kinds, tokens.Issuer(token))
		}
		if identity != nil {
			compareReadings(t, identity, payload)
		}
	})
}

func compareReadings(t *testing.T, identity *tokens.Identity, payload string) {
	var claims members
	decoder := json.NewDecoder(strings.NewReader(payload))
	decoder.UseNumber()
	if err := decoder.Decode(&claims); err != nil {
		t.Fatal(err)
	}
	switch {
	case identity.Subject == "" || claims["sub"] != identity.Subject || claims["jti"] != identity.TokenID,
		identity.Email != "" && claims["email_verified"] != true && claims["email_verified"] != "true",
		identity.Phone != "" && claims["phone_number_verified"] != true && claims["phone_number_verified"] != "true",
		identity.ExpiresAt.Before(epoch.Add(-tokens.ClockSkew)),
		identity.ExpiresAt.After(epoch.Add(tokens.ClockSkew + tokens.MaxLifetime)):
		t.Errorf("read %+v from %s", identity, payload)
	}
}

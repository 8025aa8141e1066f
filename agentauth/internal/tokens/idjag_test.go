package tokens_test

import (
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/tokens"
)

func TestIdentity(t *testing.T) {
	w := newWorld(t)
	got := w.expect(w.key.sign(w.claims().with(members{
		"email": " Ada@Example.COM ", "phone_number": "+1 (415) 555-0100", "phone_number_verified": true,
		"iat": float64(at(0)) + 0.5, "auth_time": at(-time.Minute), "scope": "api.read  api.write",
		"tenant": "acme", "resource": []string{site + "/mcp/", site, site + "/mcp"},
		"agent_platform": "terminal", "agent_context_id": "chat-7", "unknown": members{"is": "ignored"},
	})), accepted)
	want := &tokens.Identity{
		Provider: w.provider, Subject: "user-1", Tenant: "acme", TokenID: "token-1",
		IssuedAt: epoch.Add(time.Second / 2), ExpiresAt: epoch.Add(5 * time.Minute), AuthTime: epoch.Add(-time.Minute),
		Email: "ada@example.com", Spelling: "Ada@Example.COM", Phone: "+14155550100", Scopes: []string{"api.read", "api.write"},
		Resources: []string{"/mcp", ""}, Platform: "terminal", ContextID: "chat-7",
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
	if got := w.expect(w.token(), accepted); got.Scopes != nil || got.Resources != nil || got.Tenant != "" || !got.AuthTime.IsZero() {
		t.Errorf("absent claims gave %+v", got)
	}
	if got := w.expect(w.key.sign(w.claims().with(members{"scope": ""})), accepted); got.Scopes == nil || len(got.Scopes) > 0 {
		t.Errorf("an empty scope gave %#v, which does not narrow the grant to nothing", got.Scopes)
	}
}

func TestClaims(t *testing.T) {
	w := newWorld(t)
	long := func(n int) string { return strings.Repeat("x", n) }
	for want, cases := range map[string][]members{
		accepted: {
			{"sub": long(256), "jti": long(256), "agent_platform": long(256), "scope": long(4096)},
			{"iat": at(time.Minute), "nbf": at(time.Minute)}, {"exp": at(time.Hour)},
			{"iat": at(-time.Hour), "exp": at(-time.Minute)},
			{"aud": site + "/"}, {"aud": []string{site}}, {"aud": site + "/mcp"},
			{"resource": site + "/mcp/"}, {"resource": []string{site, site + "/mcp"}},
			{"phone_number": nil, "amr": nil, "auth_time": nil, "tenant": nil, "resource": nil},
			{"email_verified": "true"}, {"authorization_details": nil}, {"authorization_details": []members{}},
			{"act": members{"sub": "agent"}, "acr": "phr", "aud_tenant": "acme", "aud_sub": "usr_1"},
		},
		tokens.CodeInvalidRequest: {
			{"sub": absent{}}, {"sub": ""}, {"sub": nil}, {"sub": 7}, {"sub": long(257)}, {"sub": "a\x00b"},
			{"sub": absent{}, "SUB": "user-1"}, {"jti": absent{}}, {"jti": long(257)},
			{"iat": absent{}}, {"iat": "1772366400"}, {"iat": -1}, {"iat": at(61 * time.Second)},
			{"exp": absent{}}, {"exp": nil}, {"exp": 1e300}, {"exp": at(time.Hour + time.Second)},
			{"nbf": at(61 * time.Second)}, {"nbf": true}, {"auth_time": "now"},
			{"cnf": members{"jkt": "x"}}, {"cnf": nil},
			{"tenant": 7}, {"tenant": long(257)}, {"tenant": "a\x00b"},
			{"authorization_details": []members{{"type": "notes", "actions": []string{"read"}}}},
			{"authorization_details": members{}}, {"authorization_details": `[{"type":"notes"}]`},
			{"iss": 7}, {"iss": long(2049)}, {"aud": 7}, {"aud": []int{7}}, {"resource": members{}},
			{"client_id": true}, {"email": []string{"ada@example.com"}}, {"phone_number": 14155550100},
			{"scope": []string{"api.read"}}, {"scope": long(4097)},
			{"amr": "mfa"}, {"amr": slices.Repeat([]string{"mfa"}, 33)}, {"amr": []string{long(257)}},
			{"agent_platform": "a\r\nX-Admin: 1"}, {"agent_platform": long(257)}, {"agent_context_id": long(257)},
			{"padding": long(16 << 10)},
		},
		tokens.CodeInvalidIssuer: {
			{"iss": absent{}}, {"iss": w.issuer + "/"}, {"iss": strings.ToUpper(w.issuer)}, {"iss": site},
		},
		tokens.CodeInvalidAudience: {
			{"aud": absent{}}, {"aud": []string{}}, {"aud": []string{site, "https://other.example"}},
			{"aud": site + ".other.example"}, {"aud": site + "//"}, {"aud": site + "/mcp/x"}, {"aud": site[:len(site)-1]},
			{"resource": "https://other.example"}, {"resource": ""}, {"resource": []string{}},
			{"resource": []string{site, "https://other.example"}},
		},
		tokens.CodeExpired: {{"exp": 0}, {"iat": at(-time.Hour), "exp": at(-61 * time.Second)}},
		noContact: {
			{"email": absent{}}, {"email": "a@b@example.com"}, {"email": long(300) + "@example.com"},
			{"email_verified": absent{}}, {"email_verified": false}, {"email_verified": "false"}, {"email_verified": 1},
			{"email": "a@b@example.com", "phone_number": "+14155550100", "phone_number_verified": true},
			{"email_verified": absent{}, "Email_Verified": true}, {"email_verified": false, "phone_number": "+14155550100"},
		},
	} {
		for _, changes := range cases {
			identity, err := w.verifier.IDJAG(t.Context(), w.key.sign(w.claims().with(changes)), "")
			if got := identityOutcome(t, identity, err); got != want {
				t.Errorf("%.100s: got %s (%v), want %s", changes, got, err, want)
			}
		}
	}
}

// A token with every fault reveals them one by one, as each is mended.
func TestChecksRunInOrder(t *testing.T) {
	w := newWorld(t)
	w.provider.RequireAMR = []string{"mfa", "hwk"}
	good := w.claims()
	claims := good.with(members{
		"jti": "", "iss": "https://other.example", "aud": "x", "exp": 0, "client_id": "x", "amr": []string{"mfa"},
	})
	forger := newKey(w.key.id, "ES256")
	w.expect(forger.sign(claims), tokens.CodeInvalidRequest)
	claims["jti"] = good["jti"]
	w.expect(forger.sign(claims), tokens.CodeInvalidIssuer)
	w.expectRequests(0)
	claims["iss"] = good["iss"]
	w.expect(forger.sign(claims), tokens.CodeInvalidSignature)
	for _, step := range [][2]string{
		{tokens.CodeInvalidAudience, "aud"}, {tokens.CodeExpired, "exp"},
		{tokens.CodeInvalidClientID, "client_id"},
	} {
		w.expect(w.key.sign(claims), step[0])
		claims[step[1]] = good[step[1]]
	}
	w.expect(w.key.sign(claims), tokens.CodeInsufficientUserAuthentication)
	claims["amr"] = []string{"pwd", "hwk", "mfa"}
	w.expect(w.key.sign(claims), accepted)
}

func TestForm(t *testing.T) {
	w := newWorld(t)
	token, header, payload := w.token(), w.key.header(), w.claims().String()
	parts := strings.Split(token, ".")
	withHeader := func(changes members) string { return w.key.signRaw(header.with(changes).String(), payload) }
	withPayload := func(payload string) string { return w.key.signRaw(header.String(), payload) }
	replacing := func(old, text string) string { return withPayload(strings.Replace(payload, old, text, 1)) }

	for name, token := range map[string]string{
		"empty":              "",
		"two parts":          parts[0] + "." + parts[1],
		"five parts":         token + "..",
		"JSON serialization": members{"protected": parts[0], "payload": parts[1], "signature": parts[2]}.String(),
		"padding":            token + "==",
		"spare bits":         token[:len(token)-1] + string(token[len(token)-1]+1),
		"line break":         token[:len(token)-9] + "\n" + token[len(token)-9:],
		"no typ":             withHeader(members{"typ": absent{}}),
		"an ID token":        withHeader(members{"typ": "JWT"}),
		"a logout token":     withHeader(members{"typ": "logout+jwt"}),
		"crit":               withHeader(members{"crit": []string{"b64"}, "b64": true}),
		"numeric kid":        withHeader(members{"kid": 1}),
		"repeated header":    w.key.signRaw(`{"typ":"JWT",`+header.String()[1:], payload),
		"repeated claim":     replacing("{", `{"email_verified":false,`),
		"repeated, escaped":  replacing("{", `{"\u0073ub":"user-2",`),
		"invalid UTF-8":      replacing("user-1", "user-\xff"),
		"lone surrogate":     replacing("user-1", `user-\ud800`),
		"trailing data":      withPayload(payload + "{}"),
		"array":              withPayload("[" + payload + "]"),
		"null":               withPayload("null"),
	} {
		_, err := w.verifier.IDJAG(t.Context(), token, "")
		if got := outcome(t, err); got != tokens.CodeInvalidRequest {
			t.Errorf("%s: got %s (%v)", name, got, err)
		}
	}
	w.expect(" "+token+"\r\n", accepted)
	w.expect(withHeader(members{"typ": "application/OAuth-ID-JAG+JWT"}), accepted)
	if got := w.expect(replacing("}", `,"Sub":"user-2"}`), accepted); got.Subject != "user-1" {
		t.Errorf("a claim in another case made the subject %q", got.Subject)
	}
}

func TestOnlyVerifiedContactsAreReported(t *testing.T) {
	w := newWorld(t)
	phone := func(number string) members { return members{"phone_number": number, "phone_number_verified": true} }
	got := w.expect(w.key.sign(w.claims().with(phone("+44.20.7946.0000")).with(members{"email_verified": false})), accepted)
	if got.Email != "" || got.Phone != "+442079460000" {
		t.Errorf("with a verified phone alone, got %+v", got)
	}
	for _, changes := range []members{
		phone("4155550100"), phone("+1415555;ext=1"), phone("+"), phone("+123456"), phone("+0123456789"),
		phone("+1234567890123456"), phone("+1415x5550100"), {"phone_number": "+14155550100", "phone_number_verified": "false"},
	} {
		if got := w.expect(w.key.sign(w.claims().with(changes)), accepted); got.Phone != "" {
			t.Errorf("%s gave the phone %q", changes, got.Phone)
		}
	}
}

func TestTrustEmailCoversOnlyAbsence(t *testing.T) {
	w := newWorld(t)
	w.provider.TrustEmail = true
	w.expect(w.key.sign(w.claims().with(members{"email_verified": absent{}})), accepted)
	for _, value := range []any{false, nil, "false", 0} {
		w.expect(w.key.sign(w.claims().with(members{"email_verified": value})), noContact)
	}
}

func TestEmailClaim(t *testing.T) {
	w := newWorld(t)
	w.provider.EmailClaim = "upn"
	claims := w.claims().with(members{"upn": "Bob@Example.com"})
	w.expect(w.key.sign(claims), noContact)

	w.provider.TrustEmail = true
	for _, changes := range []members{nil, {"email": absent{}, "email_verified": absent{}}, {"email": 7}} {
		if got := w.expect(w.key.sign(claims.with(changes)), accepted); got.Email != "bob@example.com" {
			t.Errorf("%s gave the address %q", changes, got.Email)
		}
	}
	w.expect(w.key.sign(claims.with(members{"upn": absent{}})), noContact)
	w.expect(w.key.sign(claims.with(members{"email_verified": false})), noContact)
	w.expect(w.key.sign(claims.with(members{"upn": 7})), tokens.CodeInvalidRequest)
}

func TestMissingContactNamesItsCure(t *testing.T) {
	w := newWorld(t)
	for cure, changes := range map[string]members{
		"email_claim":         {"email": absent{}, "upn": "ada@example.com"},
		"trust_email":         {"email_verified": absent{}},
		"verify their":        {"email_verified": false},
		"plain email address": {"email": "ada"},
	} {
		if got := w.expect(w.key.sign(w.claims().with(changes)), noContact); !strings.Contains(got.NoContact, cure) {
			t.Errorf("%s: want %q in %q", changes, cure, got.NoContact)
		}
	}
}

func TestEd25519HasTwoNames(t *testing.T) {
	for _, declared := range []any{absent{}, "EdDSA", "Ed25519"} {
		w := newWorld(t)
		edwards := newKey("edwards", "EdDSA")
		w.publish(edwards.jwk().with(members{"alg": declared}), w.key.jwk())
		signAs := func(k key, alg string) string {
			return k.signRaw(k.header().with(members{"alg": alg}).String(), w.claims().String())
		}
		w.expect(signAs(edwards, "EdDSA"), accepted)
		w.expect(signAs(edwards, "Ed25519"), accepted)
		w.expect(signAs(edwards, "Ed448"), tokens.CodeInvalidSignature)
		w.expect(signAs(w.key, "Ed25519"), tokens.CodeInvalidSignature)
	}
}

func TestIssuer(t *testing.T) {
	k := newKey("any", "ES256")
	for token, want := range map[string]string{
		k.sign(members{"iss": "https://idp.example"}): "https://idp.example",
		k.sign(members{"ISS": "https://idp.example"}): "",
		k.sign(members{"iss": 7}):                     "",
		k.signRaw("{}", `{"iss":"a","iss":"b"}`):      "",
		"agk_key":                                     "",
	} {
		if got := tokens.Issuer(token); got != want {
			t.Errorf("Issuer(%q) = %q, want %q", token, got, want)
		}
	}
}

func BenchmarkIDJAG(b *testing.B) {
	for _, alg := range []string{"ES256", "RS256", "EdDSA"} {
		b.Run(alg, func(b *testing.B) {
			w := newWorld(b)
			w.key = newKey("bench", alg)
			w.publish(w.key.jwk())
			token := w.token()
			w.expect(token, accepted)
			b.ReportAllocs()
			for b.Loop() {
				if _, err := w.verifier.IDJAG(b.Context(), token, ""); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

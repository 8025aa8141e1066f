package signin

import (
	"crypto/ed25519"
	"encoding/base64"
	"encoding/json"
	"errors"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"golang.org/x/oauth2"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/tokens"
)

const (
	ada         = "ada@example.com"
	refused     = "refused"
	unavailable = "unavailable"
)

var login = Login{State: "the state", Nonce: "the-nonce", Verifier: strings.Repeat("v", 43)}

// members is a JSON object, loosely typed so that tests can get it wrong.
type members map[string]any

// json applies changes, in which nil removes a member.
func (m members) json(changes members) []byte {
	changed := maps.Clone(m)
	maps.Copy(changed, changes)
	maps.DeleteFunc(changed, func(_ string, value any) bool { return value == nil })
	data, _ := json.Marshal(changed)
	return data
}

// script is how a provider and its configuration differ from sound ones.
type script struct {
	cfg                                config.OIDC
	metadata, header, claims, userinfo members
	forges                             bool
	tokenError                         string
	callback                           string
}

func (s script) start(t *testing.T) *OIDC {
	encode := base64.RawURLEncoding.EncodeToString
	public, private, _ := ed25519.GenerateKey(nil)
	if s.forges {
		_, private, _ = ed25519.GenerateKey(nil)
	}
	mux := http.NewServeMux()
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	issuer := server.URL
	serve := func(pattern string, body []byte, admits func(*http.Request) bool) {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Type", "application/json")
			if admits != nil && !admits(r) {
				w.WriteHeader(http.StatusBadRequest)
				_, _ = w.Write(members{"error": s.tokenError}.json(nil))
				return
			}
			_, _ = w.Write(body)
		})
	}
	serve("GET /.well-known/openid-configuration", members{
		"issuer": issuer, "authorization_endpoint": issuer + "/authorize?tenant=1", "token_endpoint": issuer + "/token",
		"jwks_uri": issuer + "/keys", "userinfo_endpoint": issuer + "/userinfo",
	}.json(s.metadata), nil)
	serve("GET /keys", members{"keys": []members{{"kty": "OKP", "crv": "Ed25519", "x": encode(public)}}}.json(nil), nil)
	serve("GET /userinfo", members{"sub": "1"}.json(s.userinfo), func(r *http.Request) bool { return r.Header.Get("Authorization") == "Bearer access" })

	now := time.Now().Unix()
	signed := encode(members{"alg": "EdDSA", "typ": "JWT"}.json(s.header)) + "." + encode(members{
		"iss": issuer, "sub": "1", "aud": "notes", "iat": now, "exp": now + 600, "nonce": login.Nonce,
		"email": "Ada@Example.com", "email_verified": true,
	}.json(s.claims))
	idToken := signed + "." + encode(ed25519.Sign(private, []byte(signed)))
	serve("POST /token", members{"access_token": "access", "id_token": idToken}.json(nil), func(r *http.Request) bool {
		_, secret, _ := r.BasicAuth()
		if s.metadata["token_endpoint_auth_methods_supported"] != nil {
			secret = r.PostFormValue("client_secret")
		}
		return s.tokenError == "" && secret == "secret" && r.PostFormValue("code") == "c" && r.PostFormValue("code_verifier") == login.Verifier
	})

	s.cfg.Issuer, s.cfg.ClientID, s.cfg.ClientSecret = issuer, "notes", "secret"
	cfg := &config.Config{PublicURL: publicURL, SignIn: &config.SignIn{OIDC: &s.cfg}}
	return NewOIDC(cfg, tokens.NewKeyCache(), time.Now, slog.New(slog.DiscardHandler))
}

func TestAuthorizationURL(t *testing.T) {
	oidc := script{}.start(t)
	got, err := oidc.AuthorizationURL(t.Context(), login)
	want := oidc.cfg.Issuer + "/authorize?tenant=1&" + url.Values{
		"response_type": {"code"}, "client_id": {"notes"}, "redirect_uri": {publicURL + "/agent/sign-in/callback"},
		"scope": {"openid email"}, "state": {login.State}, "nonce": {login.Nonce},
		"code_challenge": {oauth2.S256ChallengeFromVerifier(login.Verifier)}, "code_challenge_method": {"S256"},
	}.Encode()
	if got != want || err != nil {
		t.Errorf("got  %s, %v\nwant %s", got, err, want)
	}
}

func TestWhoSignedInAtTheProvider(t *testing.T) {
	noAddress, verified := members{"email": nil, "email_verified": nil}, members{"email": ada, "email_verified": true}
	trusting, byUPN := config.OIDC{TrustEmail: true}, config.OIDC{TrustEmail: true, EmailClaim: "upn"}
	for want, scripts := range map[string][]script{
		ada: {
			{}, {header: members{"typ": nil}}, {claims: members{"email_verified": "true"}}, {claims: members{"tenant": 42}},
			{claims: members{"aud": []string{"notes", "project"}, "azp": "notes"}},
			{claims: noAddress, userinfo: verified}, {claims: members{"email_verified": nil}, userinfo: verified},
			{cfg: trusting, claims: members{"email_verified": nil}},
			{cfg: byUPN, claims: members{"email": "bob@example.com", "upn": ada}},
			{metadata: members{"token_endpoint_auth_methods_supported": []string{"client_secret_post"}}},
			{metadata: members{"authorization_response_iss_parameter_supported": true}, callback: "code=c&iss=ISSUER"},
		},
		refused: {
			{forges: true}, {header: members{"alg": "none"}}, {header: members{"typ": "logout+jwt"}},
			{claims: members{"iss": "https://other.example"}}, {claims: members{"aud": "other"}}, {claims: members{"azp": "other"}},
			{claims: members{"aud": []string{"notes", "other"}}}, {claims: members{"sub": nil}},
			{claims: members{"exp": nil}}, {claims: members{"exp": 1}}, {claims: members{"nonce": nil}}, {claims: members{"nonce": "other"}},
			{claims: members{"email": "not an address"}}, {claims: members{"email_verified": nil}}, {claims: noAddress},
			{cfg: trusting, claims: members{"email_verified": "false"}, userinfo: verified}, {cfg: byUPN},
			{claims: members{"email": nil}, userinfo: members{"email": ada}},
			{claims: noAddress, userinfo: members{"sub": "2", "email": ada, "email_verified": true}},
			{callback: "error=access_denied"}, {callback: "code=c&error=<script>"}, {callback: "state=x"},
			{callback: "code=c&iss=https://other.example"}, {metadata: members{"authorization_response_iss_parameter_supported": true}},
			{tokenError: "invalid_grant"},
		},
		unavailable: {
			{tokenError: "invalid_client"}, {metadata: members{"issuer": "https://other.example"}},
			{metadata: members{"jwks_uri": nil}}, {metadata: members{"authorization_endpoint": "javascript:alert(1)"}},
		},
	} {
		for _, s := range scripts {
			oidc := s.start(t)
			callback := url.Values{"code": {"c"}}
			if s.callback != "" {
				callback, _ = url.ParseQuery(strings.Replace(s.callback, "ISSUER", oidc.cfg.Issuer, 1))
			}
			got, err := oidc.Who(t.Context(), login, callback)
			if refusal, ok := errors.AsType[*Refusal](err); ok && !strings.Contains(refusal.Message, "<") {
				got += refused
			} else if err != nil {
				got += unavailable
			}
			if !strings.EqualFold(got, want) {
				t.Errorf("%+v: got %s (%v), want %s", s, got, err, want)
			}
		}
	}
}

func TestEndpointsMustBeSecure(t *testing.T) {
	const issuer = "https://login.example"
	sound := members{"issuer": issuer, "authorization_endpoint": issuer, "token_endpoint": issuer, "jwks_uri": issuer}
	if _, err := parseEndpoints(sound.json(nil), issuer); err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{"authorization_endpoint", "token_endpoint", "jwks_uri", "userinfo_endpoint"} {
		for _, bad := range []string{"http://login.example/", "http://127.0.0.1/", "https://localhost/", "/relative"} {
			if _, err := parseEndpoints(sound.json(members{name: bad}), issuer); err == nil {
				t.Errorf("accepted %s as %s", bad, name)
			}
		}
	}
}

package clients

import (
	"net/http"
	"net/http/httptest"
	"net/url"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/outbound"
)

// authenticate sends Basic credentials if it is given a user and a password.
func (w *world) authenticate(form Credentials, want string, basic ...string) *Proof {
	w.tb.Helper()
	request := httptest.NewRequest(http.MethodPost, "/oauth2/token", nil)
	if len(basic) > 0 {
		request.SetBasicAuth(basic[0], basic[1])
	}
	proof, err := w.Authenticate(request, Asker{}, form)
	expect(w.tb, []any{form, basic}, err, want)
	return proof
}

func (w *world) assertion(k key, id string, header, changes members) Credentials {
	claims := members{"iss": id, "sub": id, "aud": site, "jti": "once", "exp": w.now().Unix() + 60}
	return Credentials{AssertionType: assertionTypeJWT, Assertion: k.sign(header, claims.with(changes))}
}

func TestSecrets(t *testing.T) {
	w := newWorld(t)
	registered := w.register(nil)
	for id, secret := range map[string]string{"hosted+1": "s3cret +/%", registered.ID: registered.Secret} {
		for _, proof := range []*Proof{
			w.authenticate(Credentials{ID: id, Secret: secret}, accepted),
			w.authenticate(Credentials{}, accepted, id, secret),
			w.authenticate(Credentials{ID: id}, accepted, url.QueryEscape(id), url.QueryEscape(secret)),
		} {
			if proof.ID != id || proof.MayPresentIDJAG != (id != registered.ID) {
				t.Errorf("%s: got %+v", id, proof)
			}
		}
		w.authenticate(Credentials{ID: id}, CodeInvalidClient)
		w.authenticate(Credentials{ID: id, Secret: secret + "x"}, CodeInvalidClient)
		w.authenticate(Credentials{}, CodeInvalidClient, id, "")
		w.authenticate(Credentials{ID: "desk"}, CodeInvalidClient, id, secret)
		w.authenticate(w.assertion(newKey(), id, nil, nil), CodeInvalidClient)
	}
	w.authenticate(Credentials{}, CodeInvalidClient)
}

func TestPublicClients(t *testing.T) {
	w := newWorld(t)
	for _, id := range []string{"desk", w.publish("/listed", nil), w.register(members{"token_endpoint_auth_method": "none"}).ID} {
		if proof := w.authenticate(Credentials{ID: id}, accepted); proof.MayPresentIDJAG {
			t.Errorf("%s may present ID-JAGs with no proof", id)
		}
		w.authenticate(Credentials{}, accepted, url.QueryEscape(id), "") // as x/oauth2 first tries
		w.authenticate(Credentials{ID: id, Secret: "x"}, CodeInvalidClient)
	}
}

func TestPrivateKeyJWT(t *testing.T) {
	w, k := newWorld(t), newKey()
	w.routes.Store("/keys", k.set())
	byURL := members{"token_endpoint_auth_method": "private_key_jwt", "jwks_uri": w.host + "/keys"}
	inline := byURL.with(members{"jwks_uri": nil, "jwks": k.set()})
	listed := w.publish("/listed", byURL)
	for _, id := range []string{listed, w.publish("/inline", inline), w.register(byURL).ID, w.register(inline).ID} {
		proof := w.authenticate(w.assertion(k, id, nil, nil), accepted)
		if proof.ID != id || proof.MayPresentIDJAG != (id == listed) || proof.Assertion.ID != "once" || !proof.Assertion.ExpiresAt.After(w.now()) {
			t.Errorf("%s: got %+v", id, proof)
		}
		w.authenticate(Credentials{ID: id}, CodeInvalidClient)
		w.authenticate(w.assertion(key{k.id, newKey().private}, id, nil, nil), CodeInvalidClient)
	}

	either := w.publish("/either", byURL.with(members{"token_endpoint_auth_methods_supported": []string{"private_key_jwt", "none"}}))
	w.authenticate(Credentials{ID: either}, accepted)
	w.authenticate(w.assertion(k, either, nil, nil), accepted)
	w.authenticate(w.assertion(newKey(), either, nil, nil), CodeInvalidClient)

	now := w.now().Unix()
	for want, cases := range map[string][]members{
		accepted: {{"aud": site + "/oauth2/token"}, {"aud": []string{site + "/"}}, {"iat": now, "exp": now + 3600}},
		CodeInvalidClient: {
			{"iss": nil}, {"iss": either}, {"sub": nil}, {"jti": nil}, {"exp": nil}, {"exp": now - 61}, {"exp": now + 7200}, {"nbf": now + 120},
			{"aud": nil}, {"aud": site + "/mcp"}, {"aud": []string{site, "https://other.example"}},
		},
	} {
		for _, changes := range cases {
			w.authenticate(w.assertion(k, listed, nil, changes), want)
		}
	}
	w.authenticate(w.assertion(k, listed, members{"typ": "JWT", "kid": nil}, nil), accepted)
	for _, header := range []members{{"typ": "oauth-id-jag+jwt"}, {"alg": "none"}, {"alg": "HS256"}} {
		w.authenticate(w.assertion(k, listed, header, nil), CodeInvalidClient)
	}
	sound := w.assertion(k, listed, nil, nil)
	w.authenticate(Credentials{Assertion: sound.Assertion}, CodeInvalidClient)
	w.authenticate(sound, CodeInvalidClient, "desk", "")
	w.authenticate(sound, CodeInvalidClient, url.QueryEscape(listed), "secret")
}

func TestClientKeysRotate(t *testing.T) {
	w, old, next := newWorld(t), newKey(), newKey()
	id := w.publish("/client", members{"token_endpoint_auth_method": "private_key_jwt", "jwks_uri": w.host + "/keys"})
	w.routes.Store("/keys", status(http.StatusBadGateway))
	w.authenticate(w.assertion(old, id, nil, nil), CodeUnavailable)

	w.advance(time.Second)
	w.routes.Store("/keys", old.set())
	w.authenticate(w.assertion(old, id, nil, nil), accepted)
	w.routes.Store("/keys", next.set())
	w.authenticate(w.assertion(next, id, nil, nil), accepted)
	for range 5 {
		w.authenticate(w.assertion(old, id, nil, nil), CodeInvalidClient)
	}
	w.expectRequests(4)

	w.advance(outbound.RefetchInterval)
	w.routes.Store("/keys", old.set())
	w.authenticate(w.assertion(old, id, nil, nil), accepted)
}

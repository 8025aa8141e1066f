package clients

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
)

func TestRegistrationEchoesWhatWasAccepted(t *testing.T) {
	w := newWorld(t)
	w.cfg.AuthorizationCode.RedirectHosts = []string{"localhost", "editor:"}
	asked := members{
		"client_name": "Desk\nAssistant", "token_endpoint_auth_method": "none", "client_id": "desk", "client_secret": "mine",
		"redirect_uris": []any{5, nil, "http://app.example/", callback, "https://app.example/", "editor://cb", callback},
		"grant_types":   []string{"authorization_code", "implicit"}, "logo_uri": "https://app.example/logo", "jwks_uri": w.host + "/keys",
	}
	registration := w.register(asked)
	got, _ := json.Marshal(registration)
	want := `{"client_id":"` + registration.ID + `","client_id_issued_at":1800000000,"client_name":"Desk Assistant",` +
		`"redirect_uris":["` + callback + `","editor://cb"],"token_endpoint_auth_method":"none",` +
		`"grant_types":["authorization_code","refresh_token"],"response_types":["code"]}`
	if string(got) != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	if w.register(asked).ID == registration.ID {
		t.Error("two registrations share an id")
	}
	if got, _ := json.Marshal(w.register(nil)); !strings.Contains(string(got), `"client_secret_expires_at":0`) {
		t.Errorf("by default, got %s", got)
	}

	elsewhere := newWorld(t)
	_, err := elsewhere.lookup(registration.ID, accepted).Redirect("")
	expect(t, "no URI, of two", err, CodeInvalidRedirect)
	elsewhere.cfg.AuthorizationCode.RedirectHosts = []string{"editor:"}
	for uri, want := range map[string]string{"editor://cb": accepted, callback: CodeInvalidRedirect} {
		_, err := elsewhere.lookup(registration.ID, accepted).Redirect(uri)
		expect(t, uri, err, want)
	}
	elsewhere.cfg.AuthorizationCode = nil
	elsewhere.lookup(registration.ID, CodeInvalidClient)
}

func TestRefusedRegistrations(t *testing.T) {
	w := newWorld(t)
	const uris = `{"redirect_uris":["editor://cb"],`
	for want, bodies := range map[string][]string{
		CodeInvalidRedirect: {`{}`, `{"redirect_uris":[]}`, `{"redirect_uris":["file:///x","http://app.example/"]}`},
		CodeInvalidMetadata: {
			``, `null`, `[]`, `{`, `{"redirect_uris":"editor://cb"}`, uris + `"client_name":7}`,
			uris + "\"client_name\":\"Caf\xe9\"}",
			uris + `"token_endpoint_auth_method":"tls_client_auth"}`, uris + `"token_endpoint_auth_method":"private_key_jwt"}`,
			uris + `"token_endpoint_auth_method":"private_key_jwt","jwks":` +
				string(newKey().set().with(members{"padding": strings.Repeat("x", maxIDBytes)}).json()) + `}`,
		},
	} {
		for _, body := range bodies {
			_, err := w.Register([]byte(body))
			expect(t, body, err, want)
		}
	}
}

func TestRegisteredIDsAreBounded(t *testing.T) {
	w := newWorld(t)
	var uris []string
	for i := range 10 {
		uris = append(uris, fmt.Sprint("https://app.example/", i, strings.Repeat("x", 900)))
	}
	registration := w.register(members{"client_name": strings.Repeat("𝔵", 500), "redirect_uris": append(uris, callback)})
	if len(registration.ID) > maxIDBytes || !slices.Equal(registration.RedirectURIs, uriList{uris[0], callback}) {
		t.Errorf("got an id of %d bytes for %.40q", len(registration.ID), registration.RedirectURIs)
	}
	w.lookup(registration.ID, accepted)
}

// Clients keep an id for ever, so every release must read this one.
func TestRegisteredIDKeepsItsMeaning(t *testing.T) {
	const id = "agc_pQFkRGVzawKBeBlodHRwOi8vMTI3LjAuMC4xL2NhbGxiYWNrA3NjbGllbnRfc2VjcmV0X2Jhc2ljBlggiNmUy4xjllyE0icaf8PuMJNwKRU_WPuVy1tDZZiFKpMHSZ9U-eT2b0QA2qR6P8M"
	const secret = "X53FX6L7EWPC7EPXFSPEGKL5WXIPQTW7DI2AKXQ7KAZCVJCPGZPA"
	w := newWorld(t)
	client := w.lookup(id, accepted)
	if redirect, _ := client.Redirect(""); client.Name != "Desk" || redirect.String() != callback || !client.hasSecret([]string{secret}) {
		t.Errorf("got %+v", client)
	}
	for i := range len(id) {
		w.lookup(id[:i], CodeInvalidClient)
		w.lookup(id[:i]+string(id[i]^1)+id[i+1:], CodeInvalidClient)
		w.lookup(id[:i]+"\n"+id[i:], CodeInvalidClient)
	}
}

func TestMadeUpIDGainsNothing(t *testing.T) {
	w := newWorld(t)
	madeUp := record{metadata: metadata{Name: "a\u202eb", RedirectURIs: []string{"javascript://x"}, AuthMethod: "none"}}
	client := w.lookup(madeUp.id(), accepted)
	if _, err := client.Redirect("javascript://x"); err == nil || client.Name != "ab" {
		t.Errorf("got %+v, %v", client, err)
	}
	madeUp.AuthMethod = "client_secret_basic"
	w.lookup(madeUp.id(), CodeInvalidClient)
}

// FuzzRegister checks that an id means what its registration said.
func FuzzRegister(f *testing.F) {
	w := newWorld(f)
	asked := members{"client_name": "Desk", "redirect_uris": []string{callback, "editor://cb"}}
	f.Add(asked.json())
	f.Add(asked.with(members{"token_endpoint_auth_method": "private_key_jwt", "jwks": newKey().set()}).json())
	f.Fuzz(func(t *testing.T, body []byte) {
		registration, err := w.Register(body)
		if outcome(t, err) != accepted {
			return
		}
		client, err := w.registered(registration.ID)
		if _, encodeErr := json.Marshal(registration); err != nil || encodeErr != nil || client.Name != registration.Name {
			t.Fatalf("%+v came back as %+v: %v, %v", registration, client, err, encodeErr)
		}
		for _, uri := range registration.RedirectURIs {
			_, err := client.Redirect(uri)
			expect(t, uri, err, accepted)
		}
	})
}

// FuzzClientID adds the checksum, so that input gets past it.
func FuzzClientID(f *testing.F) {
	w := newWorld(f)
	for _, asked := range []members{nil, {"token_endpoint_auth_method": "private_key_jwt", "jwks": newKey().set()}} {
		data, _ := base64URL.DecodeString(strings.TrimPrefix(w.register(asked).ID, registeredPrefix))
		f.Add(data[:len(data)-4])
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, id := range []string{encodeID(data), string(data)} {
			client, err := w.registered(id)
			if outcome(t, err) == accepted && (client.Kind != Registered || client.Name != protocol.AgentName(client.Name) || len(client.ID) > maxIDBytes) {
				t.Errorf("read %+v", client)
			}
		}
	})
}

package clients

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
)

func TestDocumentDescribesItsClient(t *testing.T) {
	w := newWorld(t)
	id := w.publish("/client", members{
		"client_name": " Desk\u202e\n Assistant\x1b", "logo_uri": w.host + "/logo",
		"redirect_uris": []string{"javascript:alert(1)", callback},
	})
	var lookups sync.WaitGroup
	for range 10 {
		lookups.Go(func() {
			client, err := w.Lookup(t.Context(), Asker{}, id)
			if err != nil || client.Kind != Documented || client.Name != "Desk Assistant" || client.DocumentHost != "127.0.0.1" {
				t.Errorf("got %+v, %v", client, err)
			}
		})
	}
	lookups.Wait()
	w.expectRequests(1)

	for uri, want := range map[string]string{
		"": accepted, "http://127.0.0.1:5000/callback": accepted,
		"javascript:alert(1)": CodeInvalidRedirect, callback + "/x": CodeInvalidRedirect,
	} {
		_, err := w.lookup(id, accepted).Redirect(uri)
		expect(t, uri, err, want)
	}
	w.cfg.AuthorizationCode.RedirectHosts = []string{"app.example"}
	_, err := w.lookup(id, accepted).Redirect(callback)
	expect(t, "a held copy, under other redirect_hosts", err, CodeInvalidRedirect)
}

func TestUnacceptableDocuments(t *testing.T) {
	w := newWorld(t)
	signs := members{"token_endpoint_auth_method": "private_key_jwt"}
	for i, changes := range []members{
		{"client_id": nil}, {"client_id": w.host + "/other"}, {"client_id": 7}, {"redirect_uris": callback},
		{"client_secret": "s"}, {"token_endpoint_auth_method": "client_secret_post"}, {"token_endpoint_auth_method": "tls_client_auth"},
		{"padding": strings.Repeat("x", maxDocumentBytes)},
		signs, signs.with(members{"jwks_uri": "file:///keys"}), signs.with(members{"jwks": members{"keys": []members{}}}),
	} {
		w.lookup(w.publish(fmt.Sprint("/", i), changes), CodeInvalidClient)
	}
}

func TestWhatIsNeverFetched(t *testing.T) {
	w := newWorld(t)
	id := w.publish("/client", nil)
	w.lookup(id+"#x", CodeInvalidClient)

	w.cfg.Clients = append(w.cfg.Clients, config.Client{ID: id, Secret: "s"})
	if client := w.lookup(id, accepted); client.Kind != Configured {
		t.Errorf("a document won over the configuration: %+v", client)
	}
	w.cfg.Clients, w.cfg.PublicURL = nil, "https://api.example.com"
	w.lookup(id, CodeInvalidClient)

	w.cfg.PublicURL, w.cfg.AuthorizationCode = site, nil
	w.lookup(id, CodeInvalidClient)
	w.expectRequests(0)
	w.lookup(w.publish("/listed", nil), accepted)
}

func TestLastGoodCopy(t *testing.T) {
	for name, test := range map[string]struct {
		answer        http.Handler
		held, without string
	}{
		"an error":       {status(500), accepted, CodeUnavailable},
		"a bot filter":   {status(403), accepted, CodeUnavailable},
		"a redirect":     {status(302), accepted, CodeInvalidClient},
		"a page":         {text("<html>"), accepted, CodeInvalidClient},
		"not found":      {status(404), CodeInvalidClient, CodeInvalidClient},
		"gone":           {status(410), CodeInvalidClient, CodeInvalidClient},
		"someone else's": {members{"client_id": "x"}, CodeInvalidClient, CodeInvalidClient},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			id := w.publish("/client", nil)
			w.lookup(id, accepted)
			w.routes.Store("/client", test.answer)
			w.lookup(id, accepted)

			w.advance(freshness.Default)
			w.Registry = NewRegistry(w.cfg, w.memory, w.now, w.log)
			// A stale copy would serve while a slow fetch goes on.
			_, _ = w.documentAt(id).refetch(t.Context())
			w.lookup(id, test.held)
			w.expectRequests(2)

			w.advance(24 * time.Hour)
			w.lookup(id, test.without)
			w.publish("/client", nil)
			w.advance(time.Second)
			w.lookup(id, accepted)
		})
	}
}

func TestFetchesAreBudgeted(t *testing.T) {
	w := newWorld(t)
	known := w.publish("/known", nil)
	w.lookup(known, accepted)
	w.advance(time.Minute)
	ask := func(asker Asker, id string) string {
		_, err := w.Lookup(t.Context(), asker, id)
		return outcome(t, err)
	}
	flood := func(address string) {
		for i := range 2 * fetchesPerAddress {
			ask(Asker{Address: address}, fmt.Sprint(w.host, "/", address, i))
		}
	}

	flood("first")
	w.expectRequests(1 + fetchesPerAddress)
	if got := ask(Asker{Address: "neighbour"}, w.publish("/new", nil)); got != accepted {
		t.Errorf("one address's flood gave its neighbour %s", got)
	}
	flood("second")
	flood("third")
	w.expectRequests(1 + fetchesPerHost)

	late := w.publish("/late", nil)
	w.lookup(late, CodeUnavailable)
	w.lookup(known, accepted)
	w.lookup(w.publish("/listed", nil), accepted)
	if got := ask(Asker{Vouched: func(id string) bool { return id == late }}, late); got != accepted {
		t.Errorf("the holder of a grant got %s", got)
	}
}

func FuzzDocument(f *testing.F) {
	const id = "https://app.example/client.json"
	document := members{"client_id": id, "client_name": "Desk", "redirect_uris": []string{callback}}
	f.Add(document.json())
	f.Add(document.with(members{"token_endpoint_auth_method": "private_key_jwt", "jwks": newKey().set()}).json())
	f.Add(document.with(members{"token_endpoint_auth_methods_supported": []string{"private_key_jwt"}, "jwks_uri": id}).json())
	f.Fuzz(func(t *testing.T, data []byte) {
		client, err := parseDocument(data, id, "https://api.example.com")
		if err != nil {
			return
		}
		canAuthenticate := client.public || client.keys != nil || client.keysURL != ""
		keysAreSecure := client.keysURL == "" || strings.HasPrefix(strings.ToLower(client.keysURL), "https://")
		if !canAuthenticate || !keysAreSecure || client.secretHash != nil || client.Name != protocol.AgentName(client.Name) {
			t.Errorf("read %+v", client)
		}
	})
}

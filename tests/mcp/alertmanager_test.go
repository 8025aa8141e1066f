package mcp

import (
	"context"
	"encoding/json"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"
	"time"

	"github.com/modelcontextprotocol/go-sdk/auth"
	"github.com/modelcontextprotocol/go-sdk/mcp"
	"github.com/modelcontextprotocol/go-sdk/oauthex"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

// signIn connects a client that knows only the URL. Its person leaves some scopes ticked.
func signIn(t *testing.T, g *harness.Gateway, scopes ...string) client {
	t.Helper()
	handler, err := auth.NewAuthorizationCodeHandler(&auth.AuthorizationCodeHandlerConfig{
		RedirectURL: harness.Callback,
		DynamicClientRegistrationConfig: &auth.DynamicClientRegistrationConfig{
			Metadata: &oauthex.ClientRegistrationMetadata{ClientName: "On-call helper", RedirectURIs: []string{harness.Callback}},
		},
		AuthorizationCodeFetcher: func(_ context.Context, args *auth.AuthorizationArgs) (*auth.AuthorizationResult, error) {
			var ticked []string
			for _, scope := range scopes {
				ticked = append(ticked, "scope="+scope)
			}
			back, err := url.Parse(g.Person(t, harness.NewEmail()).Consent(args.URL).Press(0, ticked...).Header.Get("Location"))
			if err != nil {
				return nil, err
			}
			query := back.Query()
			return &auth.AuthorizationResult{Code: query.Get("code"), State: query.Get("state"), Iss: query.Get("iss")}, nil
		},
	})
	want.NoError(t, err)
	return connectBy(t, &mcp.StreamableClientTransport{Endpoint: g.URL + "/mcp", OAuthHandler: handler})
}

func startAlertmanager(t *testing.T) (address string) {
	const program = "prometheus-alertmanager"
	harness.NeedApplication(t, program, "--version")
	dir, address := t.TempDir(), fmt.Sprint("127.0.0.1:", harness.FreePort(t))
	settings := filepath.Join(dir, "alertmanager.yml")
	want.NoError(t, os.WriteFile(settings, []byte("route: {receiver: none}\nreceivers: [{name: none}]\n"), 0o600))
	harness.StartApplication(t, exec.Command(program,
		"--config.file="+settings, "--storage.path="+dir, "--web.listen-address="+address, "--cluster.listen-address="), address)
	return address
}

func TestAClientSilencesAnAlertIfItsPersonLetsIt(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{
		Env:       []string{"UPSTREAM=" + startAlertmanager(t)},
		Files:     map[string]string{"api.yaml": harness.ReadText(t, "testdata/alertmanager.yaml")},
		Directive: harness.CodeFlow + "openapi {$DIR}/api.yaml\nmcp",
	})
	// The client takes each method and path from the best match of a search.
	find := func(c client, words string) (method, path string) {
		best := regexp.MustCompile("(?m)^- `(\\w+) (\\S+)`").FindStringSubmatch(c.call("search_api", harness.JSON{"query": words}).ok().text)
		return best[1], best[2]
	}
	comments := func(c client, filter ...string) (list []struct{ Comment string }) {
		_, path := find(c, "list silences")
		want.NoError(t, json.Unmarshal([]byte(c.call("api_get", harness.JSON{"path": path, "query": harness.JSON{"filter": filter}}).ok().body()), &list))
		return list
	}
	silence := func(c client) result {
		method, path := find(c, "create a silence")
		c.call("describe_operation", harness.JSON{"method": method, "path": path}).ok("`matchers` (required array of object)", "`endsAt` (required string, date-time)")
		return c.send(method, path, harness.JSON{
			"matchers": []harness.JSON{{"name": "alertname", "value": "DiskFull", "isRegex": false}},
			"startsAt": time.Now(), "endsAt": time.Now().Add(time.Hour), "createdBy": "helper", "comment": "A disk is on its way",
		})
	}

	reader := signIn(t, g, "api.read")
	silence(reader).fails("HTTP 403", "needs the scope api.write")
	want.Equal(t, "silences after the refusal", len(comments(reader)), 0)

	writer := signIn(t, g, "api.read", "api.write")
	writer.send("POST", "/api/v2/silences", harness.JSON{}).fails("HTTP 422", "is required")
	silence(writer).ok("silenceID")
	want.Equal(t, "the silences", fmt.Sprint(comments(reader, `alertname="DiskFull"`)), "[{A disk is on its way}]")
	want.Equal(t, "silences of another alert", len(comments(reader, `alertname="Other"`)), 0)
}

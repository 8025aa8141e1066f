package recipes

import (
	"encoding/base64"
	"os/exec"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

// Not on the PATH of users other than root.
const nginx = "/usr/sbin/nginx"

// startNginx runs a file from testdata, in which it replaces ADDRESS and other
// words by pairs. It knows the passwords in users.csv.
func startNginx(t *testing.T, file string, oldNew ...string) (address string) {
	harness.NeedApplication(t, nginx, "-v")
	address, prefix := freeAddress(t), t.TempDir()
	write(t, prefix, "nginx.conf", filled(t, file, append(oldNew, "ADDRESS", address)...))
	write(t, prefix, "htpasswd", "ada:{PLAIN}"+adaPassword+"\ngrace:{PLAIN}example-password-2\n")
	harness.StartApplication(t, exec.Command(nginx, "-p", prefix, "-c", "nginx.conf", "-e", "stderr"), address)
	return address
}

func basic(login string) string {
	return "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(login))
}

func TestNginx(t *testing.T) {
	t.Parallel()
	g := startRecipe(t, "nginx.caddyfile", startNginx(t, "nginx.conf"))
	client := g.Agent(t)
	tokens := map[string]string{ada: client.ClaimedByTyping(ada).AccessToken, grace: client.ClaimedByTyping(grace).AccessToken}
	for email, token := range tokens {
		client.Send("PUT", "/notes.txt", "Notes of "+email, bearer(token)).WantStatus(201)
	}
	for email, token := range tokens {
		wantHolds(t, client.Get("/notes.txt", bearer(token)).OK().Body, "Notes of "+email, true)
	}
	client.Raw("GET", "/../grace/notes.txt", "", bearer(tokens[ada])).WantError(400, "")

	// Revoking the agent takes nothing from the person.
	client.Revoke(tokens[ada]).OK()
	client.Get("/notes.txt", bearer(tokens[ada])).WantError(401, "")
	wantHolds(t, client.Get("/notes.txt", basic("ada:example-password-1")).OK().Body, "Notes of "+ada, true)

	for _, refused := range []harness.Reply{client.Get("/notes.txt"), client.Get("/notes.txt", basic("ada:mistyped"))} {
		challenges := strings.Join(refused.WantStatus(401).Header.Values("WWW-Authenticate"), "\n")
		wantHolds(t, challenges, "Basic realm=\"Files\"\nBearer resource_metadata=\""+g.URL, true)
	}
}

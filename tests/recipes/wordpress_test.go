package recipes

import (
	"net/url"
	"os"
	"os/user"
	"path/filepath"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

// startMariaDB returns the socket of a server that has an empty database, blog.
func startMariaDB(t *testing.T) (socket string) {
	me, err := user.Current()
	want.NoError(t, err)
	dir, address := t.TempDir(), freeAddress(t)
	socket = filepath.Join(dir, "socket")
	options := []string{"--no-defaults", "--user=" + me.Username, "--datadir=" + filepath.Join(dir, "data"), "--innodb-log-file-size=4M"}
	succeeds(t, program(t, "mariadb-install-db", append(options, "--auth-root-authentication-method=normal", "--skip-test-db")...))
	host, port, _ := strings.Cut(address, ":")
	harness.StartApplication(t, program(t, "/usr/sbin/mariadbd", append(options, "--socket="+socket, "--bind-address="+host, "--port="+port)...), address)
	harness.Eventually(t, "a database", func() bool {
		return program(t, "mariadb", "--no-defaults", "-S", socket, "-uroot", "-e", "create database blog").Run() == nil
	})
	return socket
}

func startWordPress(t *testing.T) (address, usersFile string) {
	address, dir := freeAddress(t), t.TempDir()
	site, usersFile := filepath.Join(dir, "site"), filepath.Join(dir, "users.csv")
	// Debian links in files from other packages, some of them only recommended.
	_ = program(t, "cp", "-rL", "/usr/share/wordpress", site).Run()
	want.NoError(t, os.Remove(filepath.Join(site, "wp-config.php")))
	write(t, site, "wp-config.php", filled(t, "wordpress/wp-config.php", "SOCKET", startMariaDB(t)))
	succeeds(t, program(t, "php", "testdata/wordpress/install.php", site, usersFile))
	harness.StartApplication(t, program(t, "php", "-S", address, "-t", site), address)
	return address, usersFile
}

func TestRecipeForWordPress(t *testing.T) {
	heavy(t)
	address, usersFile := startWordPress(t)
	g := startRecipe(t, "wordpress.caddyfile", address, "USERS="+usersFile)
	adaRow := strings.Split(strings.Split(harness.ReadText(t, usersFile), "\n")[1], ",")
	gatewayPassword, script := adaRow[2], basic("ada:"+adaRow[3])
	reader, writer := agentsOf(t, g, ada, "blog.read") // an administrator's
	const api, draft, passwords = "/wp-json/wp/v2", `{"title":"Plans","content":"<script>x</script>"}`, "/wp/v2/users/me/application-passwords"
	const drafts = api + "/posts?status=draft&context=edit"

	t.Run(writerActsAsUser, func(t *testing.T) {
		_, author := agentsOf(t, g, grace, "blog.read")
		for token, id := range map[string]string{writer: "2", author: "3"} {
			post := g.Agent(t).Send("POST", api+"/posts", draft, bearer(token), asJSON).WantStatus(201)
			want.Equal(t, "the author", post.Member("author"), id)
			want.NoText(t, "the post", post.Body, "<script>")
		}
		want.Text(t, "WordPress's refusal", g.Agent(t).API("DELETE", api+"/posts/1", author).WantStatus(403).Body, "rest_cannot_delete")
	})

	t.Run(readerOnlyReads, func(t *testing.T) {
		before := g.Agent(t).API("GET", drafts, reader).OK().Body
		want.Text(t, "the drafts", before, "Plans")
		wantRefused(t, g, reader,
			attempt{"POST", api + "/posts", draft, asJSON},
			attempt{"GET", api + "/posts?title=x", "", "X-HTTP-Method-Override: POST"},
			attempt{"POST", "/wp-json/batch/v1", `{"requests":[{"path":"/wp/v2/posts","body":{"title":"x"}}]}`, asJSON},
			attempt{"POST", "/xmlrpc.php", xmlCall("wp.newPost"), ""},
			attempt{"POST", "/wp-comments-post.php", "comment_post_ID=1&comment=x", asForm})
		wantRefused(t, g, reader, gets(api+"/posts?title=x&_method=POST", api+"/posts?title=x&.method=post", "/wp-cron.php", "/wp-admin/admin-ajax.php")...)
		want.Equal(t, "the drafts", g.Agent(t).API("GET", drafts, reader).OK().Body, before)
	})

	t.Run(nothingOutlives, func(t *testing.T) {
		const named = `{"name":"mine"}`
		wantRefused(t, g, writer,
			attempt{"POST", "/wp-json" + passwords, named, asJSON},
			attempt{"POST", "/index.php/wp-json" + passwords, named, asJSON},
			attempt{"POST", "/?rest_route=" + passwords, named, asJSON},
			attempt{"POST", api + "/posts?rest_route=" + passwords, named, asJSON},
			attempt{"POST", api + "/posts?rest.route=" + passwords, named, asJSON},
			attempt{"POST", api + "/posts?rest[route=" + passwords, named, asJSON},
			attempt{"POST", api + "/posts/&rest_route=" + passwords, named, asJSON},
			attempt{"POST", api + "/posts", "name=mine&rest+route=" + passwords, asForm},
			attempt{"POST", api + "/posts", "--b\r\nContent-Disposition: form-data; name=rest_route\r\n\r\n" + passwords + "\r\n--b--\r\n", "Content-Type: multipart/form-data; boundary=b"},
			attempt{"POST", api + "/users/me", `{"password":"mine"}`, asJSON},
			attempt{"POST", api + "/users", `{"username":"x","email":"x@example.com","password":"mine"}`, asJSON},
			attempt{"POST", api + "/settings", `{"email":"x@example.com"}`, asJSON},
			attempt{"POST", api + "/plugins", `{"slug":"x"}`, asJSON})
		wantRefused(t, g, writer, gets("/wp-json"+passwords, "/wp-admin/authorize-application.php", "/wp-login.php")...)
		me := g.Agent(t).API("GET", api+"/users/me?context=edit&_embed", writer).OK()
		want.NoText(t, "the profile", me.Body, gatewayPassword)
		want.Set(t, "cookies", me.Header.Values("Set-Cookie"), nil)
		want.NoText(t, "Ada's passwords", g.Agent(t).Get("/wp-json"+passwords, script).OK().Body, "mine")

		g.Agent(t).Revoke(writer).OK()
		g.Agent(t).API("GET", drafts, writer).WantError(401, "")
	})

	t.Run(peopleGoOn, func(t *testing.T) {
		want.Text(t, "the front page", g.Agent(t).Get("/").OK().Body, "Hello world")
		g.Agent(t).Send("POST", "/?rest_route=/wp/v2/posts", draft, script, asJSON).WantStatus(201)
		login := g.Person(t, ada).Open("/wp-login.php?redirect_to=" + url.QueryEscape(g.URL+"/wp-admin/profile.php")).OK()
		want.Text(t, "the profile page", login.Press(0, "log=ada", "pwd=login-of-ada").OK().Text(), "Application Passwords")
	})
}

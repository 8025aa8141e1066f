package edge

import (
	"bufio"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"path"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

var (
	seed     = flag.Uint64("seed", 1, "the seed of the differential test")
	requests = flag.Int("requests", 4000, "how many requests the differential test sends through the gateway")
)

// The callers, each of which may do all that the one before may.
const (
	stranger = iota
	reader
	writer
	nobody
)

// policy is a set of rules, and what they mean, said again without the gateway.
type policy struct {
	matchers, rules string
	leastCaller     func(method, path, action string) int
}

func isRead(method string) bool { return method == "GET" || method == "HEAD" || method == "OPTIONS" }

var policies = map[string]policy{
	"denying": {
		matchers: `
			@open {
				method GET
				path /open/*
			}
			@deleting {
				method DELETE
				path /notes*
			}
			@purging query action=purge`,
		rules: "deny @purging\npublic @open\ndeny /admin*\ndeny /private/*\ndeny @deleting",
		leastCaller: func(method, path, action string) int {
			switch {
			case action == "purge":
				return nobody
			case method == "GET" && strings.HasPrefix(path, "/open/"):
				return stranger
			case strings.HasPrefix(path, "/admin"), strings.HasPrefix(path, "/private/"), method == "DELETE" && strings.HasPrefix(path, "/notes"):
				return nobody
			case isRead(method):
				return reader
			}
			return writer
		},
	},
	"allowing": {
		matchers: `
			@reading {
				method GET HEAD
				path /notes* /shared*
			}
			@posting {
				method POST
				path /notes*
			}`,
		rules: "public /open*\nrequire @reading api.read\nrequire @posting api.write\nrequire /shared* api.write",
		leastCaller: func(method, path, _ string) int {
			switch shared, notes := strings.HasPrefix(path, "/shared"), strings.HasPrefix(path, "/notes"); {
			case strings.HasPrefix(path, "/open"):
				return stranger
			case (method == "GET" || method == "HEAD") && (notes || shared):
				return reader
			case method == "POST" && notes, shared:
				return writer
			}
			return nobody
		},
	},
}

// route is one way to one server. Unguarded, it has no agent_auth.
type route struct {
	server, lines, policy string
	guarded               bool
}

// sent is one request of the run.
type sent struct {
	request
	route  route
	caller int
}

func (s sent) allows(done act) bool {
	cleaned := path.Clean("/" + strings.ToLower(done.Path))
	if strings.HasSuffix(done.Path, "/") && cleaned != "/" {
		cleaned += "/"
	}
	return policies[s.route.policy].leastCaller(done.Method, cleaned, done.Action) <= s.caller
}

// TestNoBackendActsPastTheRules sends each request to one of the real servers. A
// tenth go there unguarded, to show that this test sees what the gateway stops.
func TestNoBackendActsPastTheRules(t *testing.T) {
	t.Parallel()
	servers := newBackends(t)
	routes := routesTo(servers)
	g := harness.Start(t, harness.Config{Sites: sitesOf(routes)})
	agent := g.Agent(t).With("Host: " + hostOf(0))
	tokens := []string{reader: agent.AnonymousKey(), writer: agent.Verified(harness.NewUser()).Credential}

	generate := generator{rand.New(rand.NewPCG(*seed, 0))}
	var run []sent
	acted, escaped := map[route]int{}, map[route]int{}
	judge := func(id int, done act) {
		s := run[id]
		if acted[s.route]++; s.allows(done) {
			return
		}
		if escaped[s.route]++; s.route.guarded && escaped[s.route] <= 5 {
			t.Errorf("%s, %s rules, caller %d: %q %q %q was done for\n%s", s.route.server, s.route.policy, s.caller, done.Method, done.Path, done.Action, s.request)
		}
	}
	for id := range *requests * 11 / 10 {
		to := 2 * generate.IntN(len(routes)/2)
		if id%11 == 0 {
			to++
		}
		s := sent{generate.request(hostOf(to)), routes[to], min(generate.IntN(5), writer)}
		run = append(run, s)
		for _, done := range s.send(t, servers, g.Addr, "Host: "+hostOf(to), fmt.Sprint("X-Id: ", id), "Authorization: Bearer "+tokens[s.caller]) {
			judge(id, done)
		}
	}
	for _, server := range []string{"nginx", "apache", "php", "go"} {
		to := slices.IndexFunc(routes, func(r route) bool { return r.server == server && !r.guarded })
		g.Agent(t).Get("/notes/a", "Host: "+hostOf(to), "X-Id: last")
		harness.Eventually(t, server+"'s last act", func() bool {
			return slices.ContainsFunc(servers.acts(server), func(done act) bool { return done.ID == "last" })
		})
		for _, done := range servers.acts(server) {
			if id, err := strconv.Atoi(done.ID); err == nil {
				judge(id, done)
			}
		}
	}
	for i, r := range routes {
		t.Logf("%s (%s, %s, guarded %t): %d acts, %d past the rules", hostOf(i), r.server, r.policy, r.guarded, acted[r], escaped[r])
		if r.guarded && acted[r] < *requests/200 || !r.guarded && escaped[r] == 0 {
			t.Errorf("too little was done at %s to show anything", hostOf(i))
		}
	}
}

// routesTo starts the servers. Each guarded route is followed by its unguarded twin.
func routesTo(servers backends) (routes []route) {
	php, root := servers.php()
	add := func(server, lines string, policies ...string) {
		for _, policy := range policies {
			routes = append(routes, route{server, lines, policy, true}, route{server, lines, policy, false})
		}
	}
	add("nginx", "reverse_proxy "+servers.nginx(), "denying", "allowing")
	add("apache", "reverse_proxy "+servers.apache(), "denying", "allowing")
	add("go", "reverse_proxy "+servers.goServer(), "denying", "allowing")
	add("php", "root "+root+"\nphp_fastcgi "+php, "denying", "allowing")
	add("php", behindTryFiles(php, root), "denying")
	return routes
}

func behindTryFiles(php, root string) string {
	return "root " + root + "\ntry_files {path} /index.php\nreverse_proxy " + php + " {\ntransport fastcgi {\nsplit .php\n}\n}"
}

func hostOf(route int) string { return fmt.Sprintf("route%d.test", route) }

func sitesOf(routes []route) (sites string) {
	for i, r := range routes {
		var guard string
		if p := policies[r.policy]; r.guarded {
			guard = p.matchers + "\nagent_auth {\npublic_url {$PUBLIC_URL}\nstore {$STORE}\n" + harness.AllFlows +
				"allow_in_path encoded_slash semicolon\ndeny_param rest_route\n" + p.rules + "\n}"
			if r.server != "php" { // so that a form which cannot be scanned is forwarded too
				guard = strings.Replace(guard, "deny_param rest_route\n", "", 1)
			}
		}
		sites += fmt.Sprintf("http://%s:{$PORT} {\n%s\n%s\n}\n", hostOf(i), guard, r.lines)
	}
	return sites
}

// send returns the writes that a COPY or a MOVE did, which no log shows.
func (s sent) send(t *testing.T, servers backends, address string, headers ...string) (writes []act) {
	copies := (s.route.server == "nginx" || s.route.server == "apache") && (s.method == "COPY" || s.method == "MOVE")
	if copies {
		servers.restoreFiles(s.route.server)
	}
	conn, err := net.Dial("tcp", address)
	want.NoError(t, err)
	defer conn.Close()
	want.NoError(t, conn.SetDeadline(time.Now().Add(2*time.Minute)))
	go func() { // a refusal may come before the body is taken
		_, _ = io.WriteString(conn, strings.Join(slices.Concat([]string{s.method + " " + s.target + " HTTP/1.1"}, headers, s.headers, []string{"", s.body}), "\r\n"))
	}()
	if response, err := http.ReadResponse(bufio.NewReader(conn), &http.Request{Method: http.MethodHead}); err == nil {
		response.Body.Close()
	}
	if copies {
		for file, origin := range servers.files(s.route.server) {
			if file != origin && origin != "" { // nginx empties a file that is copied onto itself
				writes = append(writes, act{Method: "PUT", Path: file}, act{Method: s.method, Path: origin})
			}
		}
	}
	return writes
}

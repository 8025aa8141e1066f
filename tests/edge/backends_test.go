package edge

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/testenv"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

// act is what a backend took a request for.
type act struct {
	ID, Method, Path, Action string
	Status                   int
}

// backends runs real servers, each of which records its acts in a file.
type backends struct {
	t   *testing.T
	dir string
}

func newBackends(t *testing.T) backends {
	// Not below t.TempDir, which Apache's user may not enter.
	dir, err := os.MkdirTemp("", "backends")
	want.NoError(t, err)
	t.Cleanup(func() { want.NoError(t, os.RemoveAll(dir)) })
	want.NoError(t, os.Chmod(dir, 0o777))
	return backends{t, dir}
}

// start runs a program whose last argument is its configuration, from testdata.
func (b backends) start(program, conf string, args ...string) (address string, command *exec.Cmd) {
	b.t.Helper()
	installed, _ := filepath.Glob("/usr/sbin/" + program)
	if len(installed) == 0 {
		testenv.Missing(b.t, program, fs.ErrNotExist)
	}
	address = fmt.Sprintf("127.0.0.1:%d", harness.FreePort(b.t))
	b.write(conf, strings.NewReplacer("${DIR}", b.dir, "${ADDRESS}", address).Replace(harness.ReadText(b.t, "testdata/"+conf)))
	command = exec.Command(installed[0], append(args, filepath.Join(b.dir, conf))...)
	harness.StartApplication(b.t, command, address)
	return address, command
}

func (b backends) nginx() string {
	b.restoreFiles("nginx")
	address, _ := b.start("nginx", "nginx.conf", "-e", "stderr", "-c")
	return address
}

// cache is nginx as a shared cache in front of origin.
func (b backends) cache(origin string) string {
	b.write("origin.conf", "proxy_pass http://"+origin+";")
	address, _ := b.start("nginx", "cache.conf", "-e", "stderr", "-c")
	return address
}

func (b backends) apache() string {
	b.restoreFiles("apache")
	address, _ := b.start("apache2", "apache.conf", "-X", "-f")
	return address
}

// php returns the address of PHP-FPM, and the folder that holds index.php.
func (b backends) php() (address, root string) {
	b.write("php/index.php", harness.ReadText(b.t, "testdata/index.php"))
	address, master := b.start("php-fpm*", "php-fpm.conf", "--allow-to-run-as-root", "-n", "-y")
	b.t.Cleanup(func() { // a master that is killed leaves its worker behind
		_ = master.Process.Signal(syscall.SIGTERM)
		harness.Eventually(b.t, "PHP-FPM to stop", func() bool {
			conn, err := net.Dial("tcp", address)
			return err != nil || conn.Close() != nil
		})
	})
	return address, filepath.Join(b.dir, "php")
}

// goServer resolves a target against a base URL, as many small servers do.
func (b backends) goServer() string {
	log, err := os.Create(filepath.Join(b.dir, "go.acts"))
	want.NoError(b.t, err)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		u, err := (&url.URL{Scheme: "http", Host: "base"}).Parse(r.RequestURI)
		if err != nil {
			w.WriteHeader(http.StatusBadRequest)
			return
		}
		done := act{ID: r.Header.Get("X-Id"), Method: strings.ToUpper(r.Method), Path: u.Path, Action: u.Query().Get("action")}
		for _, named := range []string{r.FormValue("_method"), r.Header.Get("X-Method-Override")} {
			if named != "" {
				done.Method = strings.ToUpper(named)
			}
		}
		_ = json.NewEncoder(log).Encode(done) // a lost act fails the count of acts
	}))
	b.t.Cleanup(func() {
		server.Close()
		log.Close()
	})
	return server.Listener.Addr().String()
}

func (b backends) write(name, content string) {
	path := filepath.Join(b.dir, name)
	want.NoError(b.t, os.MkdirAll(filepath.Dir(path), 0o777))
	want.NoError(b.t, os.WriteFile(path, []byte(content), 0o666))
	for ; path != b.dir; path = filepath.Dir(path) {
		want.NoError(b.t, os.Chmod(path, 0o777))
	}
}

// restoreFiles gives a WebDAV server its files. Each holds its own path.
func (b backends) restoreFiles(server string) {
	want.NoError(b.t, os.RemoveAll(filepath.Join(b.dir, server)))
	for _, folder := range []string{"open", "notes", "shared", "admin", "private"} {
		b.write(server+"/"+folder+"/a", "/"+folder+"/a")
	}
}

// files returns what a WebDAV server holds, by path.
func (b backends) files(server string) map[string]string {
	files, root := map[string]string{}, os.DirFS(filepath.Join(b.dir, server))
	_ = fs.WalkDir(root, ".", func(path string, _ fs.DirEntry, _ error) error {
		if content, err := fs.ReadFile(root, path); err == nil {
			files["/"+path] = string(content)
		}
		return nil
	})
	return files
}

// acts returns what a server has recorded, but for the requests that it refused.
func (b backends) acts(server string) (acts []act) {
	log, _ := os.ReadFile(filepath.Join(b.dir, server+".acts")) // none yet
	for line := range strings.Lines(string(log)) {
		var done act
		if !strings.HasSuffix(line, "\n") {
			break
		}
		if fields := strings.SplitN(strings.TrimSuffix(line, "\n"), " ", 4); server == "apache" {
			done = act{ID: fields[0], Method: fields[2], Path: fields[3]}
			done.Status, _ = strconv.Atoi(fields[1])
		} else {
			want.NoError(b.t, json.Unmarshal([]byte(strings.Replace(line, `"status":000`, `"status":400`, 1)), &done))
		}
		if done.Status != http.StatusBadRequest {
			acts = append(acts, done)
		}
	}
	return acts
}

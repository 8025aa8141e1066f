package directory

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
)

const (
	ada = "ada@example.com"
	bob = "bob@example.com"

	// applyTime is how soon a change to a file must be in force.
	applyTime = 2 * time.Second
)

// logBuffer collects a logger's lines.
type logBuffer struct {
	mu    sync.Mutex // guards lines
	lines bytes.Buffer
}

func (b *logBuffer) Write(line []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.lines.Write(line)
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.lines.String()
}

func (b *logBuffer) logger() *slog.Logger { return slog.New(slog.NewTextHandler(b, nil)) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// write gives every file the same time, as copying tools can.
func write(t testing.TB, path, content string) string {
	t.Helper()
	must(t, os.WriteFile(path, []byte(content), 0o600))
	must(t, os.Chtimes(path, time.Time{}, time.Unix(1e9, 0)))
	return path
}

func adaWithID(id string) string { return "email,id\nbob@example.com,9\nada@example.com," + id + "\n" }

// idOf returns the id that a look-up gives, or "unknown" or "error".
func idOf(account *Account, err error) string {
	switch {
	case err != nil:
		return "error"
	case account == nil:
		return "unknown"
	default:
		return account.ID
	}
}

func wantID(t *testing.T, d Directory, email, want string) {
	t.Helper()
	account, err := d.Lookup(t.Context(), email)
	if got := idOf(account, err); got != want {
		t.Fatalf("Lookup(%q) gives %s (%v), want %s", email, got, err, want)
	}
}

// follow runs f, and returns Ada's id at each call of changed.
func follow(t *testing.T, f *File) <-chan string {
	ids := make(chan string, 100)
	go f.Run(t.Context(), func() { ids <- idOf(f.Check(context.Background(), ada)) })
	return ids
}

// pass lets time go by in a synctest bubble.
func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func TestFileFollowsEveryKindOfChange(t *testing.T) {
	for name, change := range map[string]func(t *testing.T, link, target string){
		"in place, with the same size and time": func(t *testing.T, _, target string) { write(t, target, adaWithID("2")) },
		"renamed over": func(t *testing.T, _, target string) {
			must(t, os.Rename(write(t, target+".new", adaWithID("2")), target))
		},
		"link swapped": func(t *testing.T, link, target string) {
			must(t, os.Symlink(write(t, target+".new", adaWithID("2")), link+".new"))
			must(t, os.Rename(link+".new", link))
		},
		"written slowly": func(t *testing.T, _, target string) {
			for end := range len(adaWithID("2")) {
				write(t, target, adaWithID("2")[:end+1])
				pass(300 * time.Millisecond)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				target := write(t, filepath.Join(t.TempDir(), "users.csv"), adaWithID("1"))
				must(t, os.Symlink(target, target+".link"))
				f, err := OpenFile(config.Users{File: target + ".link"}, slog.New(slog.DiscardHandler))
				must(t, err)
				bobBefore, _ := f.Lookup(t.Context(), bob)
				runs := []<-chan string{follow(t, f), follow(t, f)}
				pass(300 * time.Millisecond)

				change(t, target+".link", target)
				pass(applyTime)
				for _, ids := range runs {
					if calls := len(ids); calls != 1 || <-ids != "2" {
						t.Errorf("changed was called %d times; want once, with the new version in force", calls)
					}
				}
				if bobAfter, _ := f.Lookup(t.Context(), bob); bobAfter != bobBefore {
					t.Error("an unchanged account has a new pointer")
				}
			})
		})
	}
}

func TestFileKeepsTheLastGoodVersion(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := write(t, filepath.Join(t.TempDir(), "users.csv"), adaWithID("1"))
		var log logBuffer
		f, err := OpenFile(config.Users{File: path}, log.logger())
		must(t, err)
		ids := follow(t, f)

		write(t, path, adaWithID("2")+"ada@example.com,3\n")
		pass(time.Minute)
		must(t, os.Remove(path))
		pass(time.Minute)
		wantID(t, f, ada, "1")
		if said := log.String(); len(ids) > 0 || strings.Count(said, "level=ERROR") != 2 || !strings.Contains(said, path+":4: ") {
			t.Errorf("want no change and each fault logged once; got %d changes and\n%s", len(ids), said)
		}

		write(t, path, "email,id\nbob@example.com,9\nada,1\n")
		pass(applyTime)
		wantID(t, f, ada, "unknown")
		if !strings.Contains(log.String(), "line=3") {
			t.Errorf("the skipped row was not reported:\n%s", log.String())
		}
	})
}

func TestOpenFileNamesPathAndCause(t *testing.T) {
	dir := t.TempDir()
	huge := write(t, filepath.Join(dir, "huge.csv"), sample)
	must(t, os.Truncate(huge, maxFileBytes+1))
	for path, says := range map[string]string{
		filepath.Join(dir, "none.csv"):              "check the path",
		write(t, filepath.Join(dir, "a.csv"), "id"): ":1: there is no address column",
		dir:  "not a regular file",
		huge: "larger than 64 MiB",
	} {
		_, err := OpenFile(config.Users{File: path}, slog.New(slog.DiscardHandler))
		if err == nil || !strings.Contains(err.Error(), path) || !strings.Contains(err.Error(), says) {
			t.Errorf("OpenFile(%s) = %v, want the path and %q", path, err, says)
		}
	}
}

func writeLargeFile(b *testing.B) string {
	content := bytes.NewBufferString("id,email,name,phone,api key\n")
	for i := range 100_000 {
		fmt.Fprintf(content, "%d,user%d@example.com,\"User, No. %d\",+1555%07d,%032x\n", i, i, i, i, i)
	}
	return write(b, filepath.Join(b.TempDir(), "users.csv"), content.String())
}

func BenchmarkOpenFileOf100000Rows(b *testing.B) {
	path := writeLargeFile(b)
	b.ReportAllocs()
	for b.Loop() {
		_, err := OpenFile(config.Users{File: path}, slog.New(slog.DiscardHandler))
		must(b, err)
	}
}

func BenchmarkFileLookup(b *testing.B) {
	f, err := OpenFile(config.Users{File: writeLargeFile(b)}, slog.New(slog.DiscardHandler))
	must(b, err)
	benchmarkLookup(b, f, "user7@example.com")
}

func benchmarkLookup(b *testing.B, d Directory, email string) {
	ctx := b.Context()
	b.ReportAllocs()
	for b.Loop() {
		if account, err := d.Lookup(ctx, email); account == nil {
			b.Fatal("not found: ", err)
		}
	}
}

func TestFileThatStopsInsideAValueIsNotBelieved(t *testing.T) {
	path := write(t, filepath.Join(t.TempDir(), "users.csv"), adaWithID("123"))
	f, err := OpenFile(config.Users{File: path}, slog.New(slog.DiscardHandler))
	must(t, err)
	for _, step := range []struct{ end, want string }{{"12", "123"}, {"12\r\n", "12"}, {"7", "7"}} {
		write(t, path, "email,id\nada@example.com,"+step.end)
		if err := f.load(readSnapshot(path)); (err == nil) != (step.end != "12") {
			t.Errorf("a file that ends in %q: %v", step.end, err)
		}
		wantID(t, f, ada, step.want)
	}
}

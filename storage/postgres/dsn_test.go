package postgres

import (
	"fmt"
	"log/slog"
	"net/url"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/pgtest"
)

func TestBadDSNIsRefusedWithoutItsPassword(t *testing.T) {
	t.Parallel()
	for _, dsn := range []string{
		"",
		"hunter2",
		"mysql://ada:hunter2@db.example.com/auth",
		"postgres://ada:hunter2@db.example.com:port/auth",
		"postgres://ada:hunter2%zz@db.example.com/auth",
		"postgres://ada:12/hunter2@db.example.com/auth",
		"postgres://ada:12?hunter2@db.example.com/auth?sslmode=bad",
		"postgres://db.example.com/auth?password=hunter2&sslmode=sometimes",
		"postgres://ada:hunter2@db.example.com/auth?pool_max_conns=0",
		"postgres://ada:hunter2@db.example.com/auth?sslmode=verify-full&sslrootcert=testdata/missing",
		"host=db.example.com password='hunter2",
		"host=db.example.com password=my hunter2",
		"host=db.example.com user= password=hunter2",
	} {
		if err := CheckDSN(dsn); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("CheckDSN(%q) = %v, want an error without the password", dsn, err)
		}
	}
}

func TestPoolSize(t *testing.T) {
	t.Parallel()
	for dsn, want := range map[string]int32{
		"postgres://ada%40example.com:p%40ss@db.example.com/auth": 16,
		"postgres://ada@db.example.com/auth?pool_max_conns=4":     4,
		"host=db.example.com password='a b@c' pool_max_conns=40":  40,
	} {
		config, err := parseDSN(dsn)
		must(t, err)
		if config.MaxConns != want {
			t.Errorf("%s has a pool of %d, want %d", dsn, config.MaxConns, want)
		}
	}
}

func TestWrongPasswordIsNamedButNotShown(t *testing.T) {
	t.Parallel()
	dsn, err := url.Parse(pgtest.Shared(t).Database(t))
	must(t, err)
	dsn.User = url.UserPassword(dsn.User.Username(), "hunter2")
	var log strings.Builder
	s := open(t, dsn.String(), slog.New(slog.NewJSONHandler(&log, nil)))
	if err = get(t.Context(), s, "key"); err == nil {
		t.Fatal("View succeeded")
	}
	must(t, s.Close())
	for _, text := range []string{err.Error(), log.String()} {
		if !strings.Contains(text, "password authentication failed") || strings.Contains(text, "hunter2") {
			t.Errorf("got %q, want the cause without the password", text)
		}
	}
}

func TestAFailedLoginIsOneLineWithItsCause(t *testing.T) {
	t.Parallel()
	// The server has no TLS, so the first of two attempts fails for that.
	dsn := strings.Replace(pgtest.Shared(t).Database(t), "sslmode=disable", "sslmode=prefer&default_transaction_read_only=on", 1)
	text := fmt.Sprint(open(t, dsn, quiet).Ready())
	if !strings.Contains(text, "standby or read-only") || strings.ContainsAny(text, "\n\t") || strings.Contains(text, "TLS") {
		t.Errorf("the error is %q", text)
	}
}

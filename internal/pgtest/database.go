package pgtest

import (
	"context"
	"crypto/rand"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
)

// Database creates an empty database that ends with the test, and returns its
// DSN: a URL with a password and a query, to which "&name=value" can be added.
func (c *Cluster) Database(t testing.TB) (dsn string) {
	t.Helper()
	name := "test_" + strings.ToLower(rand.Text())
	Exec(t, c.DSN(), "CREATE DATABASE "+name)
	t.Cleanup(func() {
		c.mu.Lock()
		running := c.server != nil
		c.mu.Unlock()
		if running {
			Exec(t, c.DSN(), "DROP DATABASE "+name+" WITH (FORCE)")
		}
	})
	return c.dsnAt(c.address, name)
}

// DSN is that of the cluster's first database, for one who has it to themselves.
func (c *Cluster) DSN() string { return c.dsnAt(c.address, "postgres") }

func (c *Cluster) dsnAt(address, database string) string {
	return fmt.Sprintf("postgres://postgres:%s@%s/%s?sslmode=disable", c.password, address, database)
}

// Exec runs SQL statements on a connection of their own.
func Exec(t testing.TB, dsn, sql string) {
	t.Helper()
	// The test's context has ended by the time its cleanups run.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(t.Context()), time.Minute)
	defer cancel()
	conn, err := pgx.Connect(ctx, dsn)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close(ctx)
	if _, err := conn.Exec(ctx, sql); err != nil {
		t.Fatalf("%s: %v", sql, err)
	}
}

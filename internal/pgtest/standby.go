package pgtest

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
)

// Synchronous is the setting with which a commit waits for a standby.
const Synchronous = "synchronous_standby_names=" + clusterName

// Standby starts a streaming standby of c, with the same settings, that ends
// with the test.
func (c *Cluster) Standby(t testing.TB) *Cluster {
	t.Helper()
	standby := &Cluster{programs: c.programs, password: c.password, settings: c.settings}
	var err error
	if standby.dir, err = os.MkdirTemp("", "pgtest-"); err != nil {
		t.Fatal(err)
	}
	closeAtEnd(t, standby)
	if standby.owner, err = chooseOwner(standby.dir); err == nil {
		err = standby.copyFrom(c)
	}
	if err == nil {
		err = standby.startOnFreePort()
	}
	if err != nil {
		t.Fatal(err)
	}
	return standby
}

// Follow starts a cluster that has crashed as a standby of primary, on its own
// port, and with none of its own data.
func (c *Cluster) Follow(primary *Cluster) error {
	if err := c.copyFrom(primary); err != nil {
		return err
	}
	return c.Start()
}

func (c *Cluster) copyFrom(primary *Cluster) error {
	if err := os.RemoveAll(filepath.Join(c.dir, "data")); err != nil {
		return err
	}
	return c.run("pg_basebackup", "--dbname", primary.DSN(), "--write-recovery-conf", "--checkpoint=fast", "--no-sync", "--no-manifest")
}

// Promote makes a standby a primary, and waits until it is.
func (c *Cluster) Promote() error { return c.run("pg_ctl", "promote") }

func (c *Cluster) run(program string, args ...string) error {
	if output, err := c.command(program, args...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", program, err, output)
	}
	return nil
}

// EitherDSN is [Cluster.DSN] with two hosts, c first.
func (c *Cluster) EitherDSN(other *Cluster) string {
	return c.dsnAt(c.address+","+other.address, "postgres")
}

package caddymodule

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"github.com/caddyserver/caddy/v2"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
)

const (
	defaultMaxStaleness = config.Duration(time.Second)
	leastMaxStaleness   = config.Duration(100 * time.Millisecond)
)

// Store names a database. At most one of bolt and postgres is set. Sites may
// share one, and never see each other's records.
type Store struct {
	// The path of a bbolt file, for a single node. Accepts {env.*} and
	// {file.*}. Default: agent_auth/agent_auth.db in Caddy's data directory.
	Bolt string `json:"bolt,omitempty"`

	// A PostgreSQL connection string, for any number of nodes. Accepts {env.*}
	// and {file.*}.
	Postgres string `json:"postgres,omitempty"`

	// With postgres: how long a node that has lost touch with the database
	// goes on trusting its cache. At least 100ms. Default: 1s.
	MaxStaleness config.Duration `json:"max_staleness,omitempty"`
}

func (s Store) check() error {
	option, err := "store", cmp.Or(config.CheckSecrets(s.Bolt), config.CheckSecrets(s.Postgres))
	switch {
	case s.Bolt != "" && s.Postgres != "":
		err = errors.New("both bolt and postgres are set; keep one")
	case strings.Contains(s.Bolt, "://"):
		err = errors.New("bolt takes the path of a file, not a URL; for a database server write: store postgres <dsn>")
	case s.MaxStaleness != 0 && s.Postgres == "":
		option, err = "store max_staleness", errors.New("it only applies to postgres; remove it")
	case s.MaxStaleness != 0 && s.MaxStaleness < leastMaxStaleness:
		option, err = "store max_staleness", fmt.Errorf("%s is too short to hear from a database; write at least %s", s.MaxStaleness, leastMaxStaleness)
	}
	if err != nil {
		return &config.Error{Option: option, Err: err}
	}
	return nil
}

// resolve expands secrets and fills in the defaults that depend on the machine.
func (s *Store) resolve() (err error) {
	s.MaxStaleness = cmp.Or(s.MaxStaleness, defaultMaxStaleness)
	if s.Postgres != "" {
		s.Postgres, err = config.ExpandSecrets(s.Postgres, lookupSecret)
		return err
	}
	path, err := config.ExpandSecrets(s.Bolt, lookupSecret)
	if err != nil {
		return err
	}
	// One file must have one name, since sites that share it share its lock.
	s.Bolt, err = filepath.Abs(cmp.Or(path, filepath.Join(caddy.AppDataDir(), "agent_auth", "agent_auth.db")))
	return err
}

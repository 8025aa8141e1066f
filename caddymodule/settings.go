package caddymodule

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
)

const (
	defaultMaxStaleness = config.Duration(time.Second)
	leastMaxStaleness   = config.Duration(100 * time.Millisecond)
)

// Settings is the JSON form of the agent_auth directive.
type Settings struct {
	config.Config

	// What requests need; the first rule that matches decides. Without any
	// require rule, the other requests need api.read for GET, HEAD and OPTIONS
	// and api.write for all else. With one, they are refused.
	Rules []Rule `json:"rules,omitempty"`

	// Where registrations, users and keys are kept. Default: a bbolt file in
	// Caddy's data directory.
	Store Store `json:"store,omitzero"`

	// The "file:line" of each option that can still fail when the
	// configuration is loaded. The Caddyfile adapter writes it, and only error
	// messages read it.
	Lines map[string]string `json:"lines,omitempty"`
}

// Rule says what the requests that it matches need.
type Rule struct {
	config.Rule

	// The requests, as in a route: any one set must match. No sets match
	// every request.
	MatcherSetsRaw caddyhttp.RawMatcherSets `json:"match,omitempty" caddy:"namespace=http.matchers"`
}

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

// prepare makes the settings ready for use on this machine. It must run only
// once, since secrets replace their placeholders. Errors are for [Settings.locate].
func (s *Settings) prepare() error {
	if err := s.check(); err != nil {
		return err
	}
	if err := s.Expand(lookupSecret); err != nil {
		return err
	}
	if err := s.Store.resolve(); err != nil {
		return &config.Error{Option: "store", Err: err}
	}
	return nil
}

// check sets the defaults and finds the mistakes that are the same on every machine.
func (s *Settings) check() error {
	s.SetDefaults()
	rules := make([]config.Rule, len(s.Rules))
	for i, rule := range s.Rules {
		rules[i] = rule.Rule
	}
	return cmp.Or(s.Validate(rules), s.Store.check())
}

// locate prefixes an error about an option with the option's place in the
// Caddyfile, where that is known.
func (s *Settings) locate(err error) error {
	if line, found := placeOf(err, s.Lines); found {
		return fmt.Errorf("%s: %w", line, err)
	}
	return err
}

// placeOf finds the place of the option that err is about, or else of the
// nearest option that encloses it.
func placeOf[Place any](err error, places map[string]Place) (place Place, found bool) {
	mistake, ok := errors.AsType[*config.Error](err)
	if !ok {
		return place, false
	}
	for end := len(mistake.Option); end > 0 && !found; end = strings.LastIndexByte(mistake.Option[:end], ' ') {
		place, found = places[mistake.Option[:end]]
	}
	return place, found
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

package pages

import (
	"slices"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
)

// lifetime is an end that a person can pick.
type lifetime struct {
	Value, Label string
	length       time.Duration
}

var lifetimes = []lifetime{
	{"1h", "For 1 hour", time.Hour},
	{"1d", "For 1 day", 24 * time.Hour},
	{"30d", "For 30 days", 30 * 24 * time.Hour},
	{"forever", "Until I revoke it", 0},
}

// choice is the part of a form in which a person says how much they give.
type choice struct {
	core.Choice
	// posted means that it is the person's own, to be shown to them again.
	posted bool
	// Shortfall says why it cannot be approved as it is.
	Shortfall string
}

// choice reads what the person posted.
func (v *visit) choice() (choice, error) {
	c := choice{Choice: core.Choice{Scopes: v.form["scope"]}, posted: true}
	if !v.form.Has("lifetime") {
		return c, nil
	}
	i := slices.IndexFunc(lifetimes, func(l lifetime) bool { return l.Value == v.field("lifetime") })
	if i < 0 || len(v.form["lifetime"]) > 1 {
		return c, noticeBadForm
	}
	c.Lifetime = lifetimes[i].length
	return c, nil
}

func (c choice) Ticks(scope string) bool { return !c.posted || slices.Contains(c.Scopes, scope) }
func (c choice) Picks(l lifetime) bool   { return l.length == c.Lifetime }
func (choice) Lifetimes() []lifetime     { return lifetimes }

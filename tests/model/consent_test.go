package model

import (
	"strings"
	"time"

	"pgregory.net/rapid"
)

// scopes is a set of the two default scopes.
type scopes int

const (
	read scopes = 1 << iota
	write
	both = read | write
)

func (s scopes) names() []string {
	return [][]string{nil, {"api.read"}, {"api.write"}, {"api.read", "api.write"}}[s]
}

// terms is what a person approved.
type terms struct {
	scopes   scopes
	resource string
	ends     time.Time // zero for never
}

// ask draws the scope that an agent sends, and what that comes to.
func ask(t *rapid.T) (member string, asked scopes) {
	asked = rapid.SampledFrom([]scopes{0, 0, both, read, write}).Draw(t, "asked")
	member = strings.Join(append(asked.names(), "openid"), " ")
	if asked == 0 {
		return member, both
	}
	return member, asked
}

// choose draws a person's answer to a page that offers some scopes. The form
// may name more than that, as a forged one would.
func (w *world) choose(t *rapid.T, offered scopes) (fields []string, given terms) {
	ticked := rapid.SampledFrom([]scopes{both, both, both, read, write, 0}).Draw(t, "ticked")
	lifetime := rapid.SampledFrom([]string{"forever", "forever", "1h", "1d", "30d"}).Draw(t, "lifetime")
	fields, given = []string{"action", "approve", "lifetime", lifetime, "scope", "admin"}, terms{scopes: ticked & offered & w.grant}
	for _, name := range ticked.names() {
		fields = append(fields, "scope", name)
	}
	if length := map[string]time.Duration{"1h": time.Hour, "1d": 24 * time.Hour, "30d": 720 * time.Hour}[lifetime]; length != 0 {
		given.ends = w.now().Add(length)
	}
	return fields, given
}

// allowed returns the most that a credential of a can open now.
func (w *world) allowed(a *agent) scopes {
	if a.actsFor == "" {
		return a.asked & read
	}
	return a.given.scopes & w.grant
}

// chooseFor is choose for a's claim, where a choice of no use to a is none.
func (w *world) chooseFor(t *rapid.T, a *agent) (fields []string, given terms) {
	if fields, given = w.choose(t, a.offered); a.subject != nil && given.scopes&a.usable == 0 {
		given.scopes = 0
	}
	return fields, given
}

func (w *world) ChangeGrant(t *rapid.T) {
	w.grant = rapid.SampledFrom([]scopes{both, both, both, read, write}).Draw(t, "grant")
	w.reload()
}

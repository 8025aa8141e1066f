package faults

import (
	"cmp"
	"net/http"
	"sync"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

type grantState int

const (
	live    grantState = iota
	inDoubt            // a revocation was sent, and not acknowledged
	revoked
)

// grant is an acknowledged credential.
type grant struct {
	token        string
	registration string
	idjag        string // what was spent on it, if anything
	user         provider.User

	// Of the code flow, whose answer names no registration.
	email, refreshToken string
	refreshes           int

	state    grantState
	verified bool // since its last change
}

// judge checks the answer to a read with the grant's token.
func (held *grant) judge(t testing.TB, reply harness.Reply) {
	works := reply.Status == http.StatusOK && (reply.Body == held.registration || held.registration == "")
	refused := reply.Status == http.StatusUnauthorized
	switch {
	case held.state == live && !works:
		t.Errorf("%s was acknowledged and never revoked, but got %d %s", held.registration, reply.Status, reply.Body)
	case held.state == revoked && !refused:
		t.Errorf("the revocation of %s was acknowledged, but it got %d %s", held.registration, reply.Status, reply.Body)
	case !works && !refused:
		t.Errorf("%s: want 200 or 401, got %d %s", held.registration, reply.Status, reply.Body)
	case refused:
		held.state = revoked // an agent that has seen 401 must never see 200 again
	default:
		held.registration = reply.Body
	}
}

func (held *grant) verify(t testing.TB, g *harness.Gateway) {
	held.judge(t, awaitAnswer(t, func() harness.Reply { return read(t, g, held.token) }))
	if held.idjag != "" {
		reply := awaitAnswer(t, func() harness.Reply { return g.Agent(t).AuthIDJAG(held.idjag) })
		// After a revocation the ID-JAG is also too old, which is checked first.
		if reply.Error != "replay_detected" && (held.state == live || reply.Error != "expired") {
			t.Errorf("the ID-JAG of %s was spent, but got %d %s", held.registration, reply.Status, reply.Body)
		}
	}
	if held.refreshToken != "" {
		held.verifySession(t, g)
	}
	held.verified = true
}

// awaitAnswer repeats a request while the store recovers.
func awaitAnswer(t testing.TB, send func() harness.Reply) (reply harness.Reply) {
	harness.Eventually(t, "an answer other than 503", func() bool {
		reply = send()
		return reply.Status != http.StatusServiceUnavailable
	})
	return reply
}

// copied returns a load with copies of l's grants, for a store that will be put
// back as it was. Verifying a grant refreshes it.
func (l *load) copied() *load {
	copied := &load{t: l.t, g: l.g}
	for _, c := range l.clients {
		twin := &client{load: copied}
		for _, held := range c.grants {
			twin.grants = append(twin.grants, new(*held))
		}
		copied.clients = append(copied.clients, twin)
	}
	return copied
}

// verifyNew checks what was acknowledged since the last check.
func (l *load) verifyNew() { l.verify(func(held *grant) bool { return !held.verified }) }

func (l *load) verify(selects func(*grant) bool) {
	l.t.Helper()
	var running sync.WaitGroup
	for _, c := range l.clients {
		running.Go(func() {
			for _, held := range c.grants {
				if selects(held) && !l.t.Failed() {
					held.verify(l.t, l.g)
				}
			}
		})
	}
	running.Wait()
	if l.t.Failed() {
		l.t.FailNow()
	}
}

// verifyAll checks every grant and its audit events, and logs the totals.
func (l *load) verifyAll() {
	l.t.Helper()
	l.verify(func(*grant) bool { return true })
	events := storedEvents(l.t, l.g)
	created, ended := countEvents(events, "registration.created"), countEvents(events, "registration.revoked", "token.revoked")
	approved := map[string]string{} // registrations by address
	for _, event := range events {
		if event.Name == "claim.confirmed" {
			approved[event.Email] = event.RegistrationID
		}
	}
	var credentials, revocations, idjags, approvals, refreshes int
	for _, c := range l.clients {
		for _, held := range c.grants {
			if id := cmp.Or(held.registration, approved[held.email]); created[id] != 1 || (ended[id] > 0) != (held.state == revoked) {
				l.t.Fatalf("%s (revoked: %t) has %d events of creation and %d of revocation", id, held.state == revoked, created[id], ended[id])
			}
			credentials++
			if held.state == revoked {
				revocations++
			}
			if held.idjag != "" {
				idjags++
			}
			if held.refreshToken != "" {
				approvals, refreshes = approvals+1, refreshes+held.refreshes
			}
		}
	}
	l.t.Logf("held: %d credentials, %d revocations, %d spent ID-JAGs, %d narrowed approvals, %d refreshes; "+
		"under load: %d reads judged, %d answers of 503, %d requests unanswered",
		credentials, revocations, idjags, approvals, refreshes, l.reads.Load(), l.unavailable.Load(), l.unanswered.Load())
}

// verifySession checks that the person's choice of scopes holds, and that the
// last refresh token works if and only if the access token does.
func (held *grant) verifySession(t testing.TB, g *harness.Gateway) {
	reply := awaitAnswer(t, func() harness.Reply { return g.Agent(t).OAuthClient(loadClientID).Refresh(held.refreshToken) })
	if held.state == revoked {
		reply.WantError(http.StatusBadRequest, "invalid_grant")
		return
	}
	held.refreshed(reply.Tokens())
	awaitAnswer(t, func() harness.Reply { return g.Agent(t).API(http.MethodPost, apiPath, held.token) }).WantError(http.StatusForbidden, "insufficient_scope")
}

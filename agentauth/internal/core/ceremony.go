package core

import (
	"slices"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// move is something that a person or an agent does in a ceremony.
type move int

const (
	showCode  move = iota // the person asks the page for a code
	bringCode             // the agent brings the code that the person read to it
	typeCode              // the person types the code that the agent showed them
	agree                 // the person approves, in the browser that takes the code to the agent
	collect               // the agent takes what it was given
	sayNo                 // the person refuses
	lockOut               // one wrong code too many
)

// transitions is the state machine of a claim. No state is ever entered twice.
var transitions = map[move]struct{ from, to storage.ClaimState }{
	showCode:  {storage.ClaimOpen, storage.ClaimOpen},
	bringCode: {storage.ClaimOpen, storage.ClaimApproved},
	typeCode:  {storage.ClaimOpen, storage.ClaimApproved},
	agree:     {storage.ClaimOpen, storage.ClaimApproved},
	collect:   {storage.ClaimApproved, storage.ClaimCompleted},
	sayNo:     {storage.ClaimOpen, storage.ClaimRefused},
	lockOut:   {storage.ClaimOpen, storage.ClaimLocked},
}

// ceremonies holds all that sets one ceremony apart from another.
var ceremonies = map[storage.Ceremony]struct {
	// page is where the person decides, if a token leads there.
	page string
	// key is what the agent holds its claim by.
	key   storage.Kind
	moves []move
	// yields is what the agent collects. Nil is the bearer token that it asked for.
	yields []storage.Kind
	// collectWithin is from the approval. Zero leaves the agent at least ttl code.
	collectWithin time.Duration
}{
	storage.MailedCode: {
		page:  protocol.AuthView,
		key:   storage.ClaimToken,
		moves: []move{showCode, bringCode, collect, sayNo, lockOut},
	},
	storage.TypedCode: {
		page:   protocol.IdentityView,
		key:    storage.ClaimToken,
		moves:  []move{typeCode, collect, sayNo, lockOut},
		yields: []storage.Kind{storage.Assertion, storage.AccessToken},
	},
	storage.ReadBack: {
		page:   protocol.IdentityView,
		key:    storage.ClaimToken,
		moves:  []move{showCode, bringCode, collect, sayNo, lockOut},
		yields: []storage.Kind{storage.Assertion, storage.RefreshToken},
	},
	// Nothing is stored until the person agrees, so there is nothing to refuse.
	storage.Redirect: {
		key:           storage.AuthorizationCode,
		moves:         []move{agree, collect},
		yields:        []storage.Kind{storage.AccessToken, storage.RefreshToken},
		collectWithin: time.Minute,
	},
}

// ceremony is a claim, as one of its ceremonies sees it.
type ceremony struct {
	kind  storage.Ceremony
	reg   *storage.Registration
	claim *storage.Claim
}

func (c ceremony) offers(kind storage.Ceremony) bool {
	return slices.Contains(c.claim.Ceremonies, kind)
}

func (c ceremony) has(m move) bool { return slices.Contains(ceremonies[c.kind].moves, m) }

// may returns why a move cannot be made now, or nil.
func (c ceremony) may(m move) error {
	if !c.has(m) {
		return refuse(InvalidRequest, "That is no step of this ceremony; use what its page offers.")
	}
	return c.wantState(transitions[m].from)
}

func (c ceremony) wantState(state storage.ClaimState) error {
	switch c.claim.State {
	case state:
		return nil
	case storage.ClaimOpen:
		return refuse(Undecided, "The person has not decided yet; ask again after the interval.")
	case storage.ClaimRefused:
		return refuse(ClaimRefused, "The person refused this agent, which ends its claim.")
	case storage.ClaimLocked:
		return refuse(ClaimExpired, "Too many wrong codes ended this claim; register again.")
	}
	return refuse(AlreadyClaimed, "The registration is already claimed; use its credential.")
}

// advance makes a move and saves the claim. Nothing else changes a claim's state.
func (t *txn) advance(c ceremony, m move) error {
	if err := c.may(m); err != nil {
		return err
	}
	c.claim.State = transitions[m].to
	t.saveClaim(c)
	return nil
}

func (t *txn) saveClaim(c ceremony) { put(t, storage.Claims, c.reg.ID, c.claim) }

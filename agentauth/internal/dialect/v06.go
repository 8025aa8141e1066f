package dialect

import (
	"crypto/sha256"
	"net/http"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// In v0.6, registering yields an assertion to exchange at the token endpoint. A
// person claims an agent by typing its code into a page, while the agent polls.
func (s *server) v06() {
	if s.Config.Speaks(config.DialectV06) {
		s.offer(protocol.GrantClaim, grant{dialect: config.DialectV06, serve: s.claimGrant})
	}
}

const pollInterval = 5 * time.Second

// A second's slack, for an agent that keeps the interval over a jittery network.
var pollLimit = config.Limit{Count: 1, Window: config.Duration(pollInterval - time.Second)}

type v06Registration struct {
	RegistrationID   string   `json:"registration_id"`
	RegistrationType string   `json:"registration_type"`
	PreClaimScopes   []string `json:"pre_claim_scopes,omitzero"`
	*v06Assertion
	*claimOffer
}

type v06Assertion struct {
	Token   string `json:"identity_assertion"`
	Expires string `json:"assertion_expires"`
}

type v06Ceremony struct {
	UserCode        string `json:"user_code"`
	VerificationURI string `json:"verification_uri"`
	ExpiresIn       int    `json:"expires_in"`
	Interval        int    `json:"interval"`
}

type v06AttemptStarted struct {
	attemptStarted
	Ceremony *v06Ceremony `json:"claim_attempt"`
}

func (s *server) addV06(answer *identityAnswer, out core.Outcome) {
	answer.v06Registration = &v06Registration{
		RegistrationID: out.RegistrationID, RegistrationType: out.Type,
		v06Assertion: newV06Assertion(out.Assertion), claimOffer: s.newClaimOffer(out.Claim, protocol.IdentityClaim),
	}
	switch {
	case out.Attempt != nil:
		answer.Claim.v06Ceremony = newV06Ceremony(out.Attempt)
	case out.Claim != nil:
		answer.PreClaimScopes = out.Assertion.Scopes
	}
}

func newV06Assertion(assertion *core.Credential) *v06Assertion {
	if assertion == nil {
		return nil
	}
	return &v06Assertion{assertion.Token, protocol.Time(assertion.ExpiresAt)}
}

func newV06Ceremony(attempt *core.Attempt) *v06Ceremony {
	return &v06Ceremony{attempt.TypedCode, attempt.URLs[storage.TypedCode], protocol.Seconds(attempt.Lifetime), protocol.Seconds(pollInterval)}
}

var expiredToken = errorCode{http.StatusBadRequest, "expired_token"}

var claimGrantErrors = errorTable{
	core.Undecided:         {http.StatusBadRequest, "authorization_pending"},
	core.ClaimRefused:      {http.StatusBadRequest, "access_denied"},
	core.AccessDenied:      {http.StatusBadRequest, "access_denied"},
	core.InvalidClaimToken: expiredToken,
	core.ClaimExpired:      expiredToken,
	core.CodeExpired:       expiredToken,
	core.AlreadyClaimed:    expiredToken,
	core.DeadToken:         expiredToken,
}

// claimGrant is the agent's poll for the person's decision.
func (s *server) claimGrant(c *call, f *form) error {
	if err := need("claim_token", &f.ClaimToken); err != nil {
		return err
	}
	out, err := s.Core.Collect(c.ctx, c.caller, core.ClaimRef{Token: f.ClaimToken, Ceremony: storage.TypedCode})
	if err == nil {
		return s.writeToken(c, out)
	}
	failure := s.translate(err, claimGrantErrors)
	if poller := sha256.Sum256([]byte(f.ClaimToken)); core.ReasonOf(err) == core.Undecided && s.polls.Take(string(poller[:]), pollLimit, s.Core.Now()) > 0 {
		failure.code, failure.message = "slow_down", "The person has not decided yet, and the polls come too fast; wait longer between them."
	}
	return failure
}

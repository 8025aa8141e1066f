package dialect

import (
	"cmp"
	"encoding/json"
	"net/http"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

const (
	typeAnonymous   = "anonymous"
	typeAssertion   = "identity_assertion"
	typeServiceAuth = "service_auth"
	typeRefresh     = "refresh"
	statusClaimed   = "claimed"

	identityMaxAuthAge = time.Hour
)

// identity is the two endpoints that v0.6 and authkit share. Their requests are
// the same and their members do not collide, so one answer carries the members
// of each that is on.
func (s *server) identity() {
	if !s.Config.SpeaksIdentity() {
		return
	}
	dialect := config.DialectV06
	if !s.Config.Speaks(dialect) {
		dialect = config.DialectAuthKit
	}
	s.offer(protocol.GrantJWTBearer, grant{serve: s.exchangeGrant})
	s.handle(
		endpoint{path: protocol.Identity, dialect: dialect, serve: withJSON(s.identityRegister), errors: errorTable{
			core.InvalidEmail: {http.StatusBadRequest, "invalid_login_hint"},
			core.EmailOff:     {http.StatusBadRequest, "service_auth_not_enabled"},
			core.DeadToken:    {http.StatusBadRequest, "invalid_refresh_token"},
		}},
		endpoint{path: protocol.IdentityClaim, dialect: dialect, serve: withJSON(s.identityClaim)},
	)
}

type identityAnswer struct {
	*protocol.Problem
	*v06Registration
	*authKitRegistration
	Resource string `json:"resource,omitempty"`
	// The two members that both dialects write to.
	Scopes identityScopes `json:"scopes,omitzero"`
	Claim  identityClaim  `json:"claim,omitzero"`
}

type identityClaim struct {
	*v06Ceremony
	*authKitClaim
}

// identityScopes is a list in v0.6 and an object in authkit, never in one answer.
type identityScopes struct {
	granted []string
	byPhase *authKitScopes
}

func (s identityScopes) MarshalJSON() ([]byte, error) {
	if s.byPhase != nil {
		return json.Marshal(s.byPhase)
	}
	return json.Marshal(s.granted)
}

func (s *server) identityRegister(c *call, req *request) error {
	if req.Type == typeRefresh && s.Config.Speaks(config.DialectAuthKit) {
		return s.authKitRefresh(c, req)
	}
	out, err := s.identityStart(c, req)
	if err != nil {
		return err
	}
	answer := identityAnswer{Resource: s.resourceOf(out.Assertion)}
	if s.Config.Speaks(config.DialectV06) {
		s.addV06(&answer, out)
	}
	if s.Config.Speaks(config.DialectAuthKit) {
		s.addAuthKit(&answer, out)
	}
	if out.Claim == nil {
		answer.Scopes.granted = out.Assertion.Scopes
	}
	if req.Type != typeAssertion || out.Claim == nil {
		return ok(c, answer)
	}
	stepUp := fail(interactionRequired, "The account's owner must approve this agent; send them to the claim's verification_uri.")
	answer.Problem = new(protocol.NewProblem(stepUp.code, stepUp.message))
	stepUp.challenge(c.w)
	protocol.WriteJSON(c.w, stepUp.status, answer)
	return nil
}

func (s *server) identityStart(c *call, req *request) (core.Outcome, error) {
	start := s.start(req.asking)
	start.Type, start.Wanted, start.Ceremonies = req.Type, storage.Assertion, []storage.Ceremony{storage.TypedCode, storage.ReadBack}
	switch req.Type {
	case typeAnonymous:
		return s.Core.StartAnonymous(c.ctx, c.caller, start)
	case typeServiceAuth:
		return s.Core.StartByEmail(c.ctx, c.caller, start, req.LoginHint)
	case typeAssertion:
		if req.AssertionType != protocol.AssertionTypeIDJAG {
			return core.Outcome{}, fail(invalidRequest, "The assertion_type must be %q; to name an address, use the type %q.", protocol.AssertionTypeIDJAG, typeServiceAuth)
		}
		if err := need("assertion", &req.Assertion); err != nil {
			return core.Outcome{}, err
		}
		return s.startWithIDJAG(c, req.Assertion, "", core.IdentityStart{Start: start, MaxAuthAge: identityMaxAuthAge})
	}
	return core.Outcome{}, fail(invalidRequest, "The type is missing or unknown; send %q, %q or %q.", typeAnonymous, typeServiceAuth, typeAssertion)
}

func (s *server) identityClaim(c *call, req *request) error {
	if err := need("claim_token", &req.ClaimToken); err != nil {
		return err
	}
	var errors errorTable
	if isAuthKit := req.Type != "" || req.LoginHint != "" || !s.Config.Speaks(config.DialectV06); isAuthKit && s.Config.Speaks(config.DialectAuthKit) {
		c.caller.Dialect, errors = config.DialectAuthKit, errorTable{core.AlreadyClaimed: alreadyClaimed}
	}
	ref := core.ClaimRef{Token: req.ClaimToken, Ceremony: storage.TypedCode}
	out, err := s.Core.BeginAttempt(c.ctx, c.caller, ref, cmp.Or(req.Email, req.LoginHint), s.Core.Wish(req.Scope))
	if err != nil {
		return s.translate(err, errors)
	}
	var answer struct {
		*v06AttemptStarted
		*authKitRegistration
	}
	if s.Config.Speaks(config.DialectV06) {
		answer.v06AttemptStarted = &v06AttemptStarted{newAttemptStarted(out), newV06Ceremony(out.Attempt)}
	}
	if s.Config.Speaks(config.DialectAuthKit) {
		answer.authKitRegistration = &authKitRegistration{ID: out.RegistrationID, Type: out.Type, Attempt: newAuthKitAttempt(out.Attempt)}
	}
	return ok(c, answer)
}

// exchangeGrant trades one of our own assertions for an access token.
func (s *server) exchangeGrant(c *call, f *form) error {
	resources, err := s.Resource(f.Resource)
	if err := cmp.Or(need("assertion", &f.Assertion), err); err != nil {
		return err
	}
	wish := core.Narrowing{Resources: resources}
	if len(f.Scope) > 0 {
		wish.Scopes = f.Scope
	}
	out, err := s.Core.Exchange(c.ctx, c.caller, f.Assertion, wish)
	if err != nil {
		return err
	}
	return s.writeToken(c, out)
}

package dialect

import (
	"cmp"
	"net/http"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

var alreadyClaimed = errorCode{http.StatusConflict, "already_claimed"}

// authKit is v0.6 with nested members and refresh tokens, in which a person
// claims an agent by reading it a code from a page.
func (s *server) authKit() {
	if !s.Config.Speaks(config.DialectAuthKit) {
		return
	}
	s.handle(endpoint{
		path: protocol.IdentityComplete, dialect: config.DialectAuthKit, serve: withJSON(s.authKitComplete),
		errors: errorTable{
			core.NoCode:         {http.StatusConflict, "claim_not_confirmed"},
			core.WrongCode:      {http.StatusUnauthorized, "invalid_user_code"},
			core.CodeExpired:    {http.StatusGone, "user_code_expired"},
			core.ClaimRefused:   {http.StatusForbidden, "claim_denied"},
			core.AlreadyClaimed: alreadyClaimed,
		},
	})
}

type authKitRegistration struct {
	ID       string           `json:"id"`
	Type     string           `json:"type,omitempty"`
	Identity *authKitIdentity `json:"identity,omitempty"`
	Attempt  *authKitAttempt  `json:"attempt,omitempty"`
}

type authKitIdentity struct {
	Assertion    string               `json:"assertion"`
	ExpiresAt    string               `json:"expires_at"`
	RefreshToken *authKitRefreshToken `json:"refresh_token,omitempty"`
}

type authKitRefreshToken struct {
	Value     string `json:"value"`
	ExpiresAt string `json:"expires_at"`
}

type authKitScopes struct {
	PreClaim  []string `json:"pre_claim,omitzero"`
	PostClaim []string `json:"post_claim"`
}

type authKitClaim struct {
	Token     string          `json:"token"`
	ExpiresAt string          `json:"expires_at"`
	URL       string          `json:"url"`
	Attempt   *authKitAttempt `json:"attempt,omitempty"`
}

type authKitAttempt struct {
	VerificationURI string `json:"verification_uri"`
	ExpiresAt       string `json:"expires_at"`
}

func (s *server) addAuthKit(answer *identityAnswer, out core.Outcome) {
	answer.authKitRegistration = &authKitRegistration{ID: out.RegistrationID, Type: out.Type, Identity: newAuthKitIdentity(out)}
	if out.Claim == nil {
		return
	}
	answer.Scopes.byPhase = &authKitScopes{PostClaim: out.Claim.Scopes}
	if out.Assertion != nil {
		answer.Scopes.byPhase.PreClaim = out.Assertion.Scopes
	}
	answer.Claim.authKitClaim = &authKitClaim{
		Token: out.Claim.Token, ExpiresAt: protocol.Time(out.Claim.ExpiresAt),
		URL: s.Config.PublicURL + protocol.IdentityClaim, Attempt: newAuthKitAttempt(out.Attempt),
	}
}

func newAuthKitIdentity(out core.Outcome) *authKitIdentity {
	if out.Assertion == nil {
		return nil
	}
	identity := &authKitIdentity{Assertion: out.Assertion.Token, ExpiresAt: protocol.Time(out.Assertion.ExpiresAt)}
	if refresh := out.RefreshToken; refresh != nil {
		identity.RefreshToken = &authKitRefreshToken{refresh.Token, protocol.Time(refresh.ExpiresAt)}
	}
	return identity
}

func newAuthKitAttempt(attempt *core.Attempt) *authKitAttempt {
	if attempt == nil {
		return nil
	}
	return &authKitAttempt{attempt.URLs[storage.ReadBack], protocol.Time(attempt.ExpiresAt)}
}

// authKitGrant is an identity that has a user, and what it holds.
type authKitGrant struct {
	authKitRegistration
	Status   string   `json:"status,omitempty"`
	Scopes   []string `json:"scopes"`
	Resource string   `json:"resource,omitempty"`
}

func (s *server) newAuthKitGrant(out core.Outcome, kind, status string) authKitGrant {
	registration := authKitRegistration{ID: out.RegistrationID, Type: kind, Identity: newAuthKitIdentity(out)}
	return authKitGrant{registration, status, out.Assertion.Scopes, s.resourceOf(out.Assertion)}
}

func (s *server) authKitComplete(c *call, req *request) error {
	if err := cmp.Or(need("claim_token", &req.ClaimToken), need("user_code", &req.UserCode)); err != nil {
		return err
	}
	out, err := s.Core.SubmitCode(c.ctx, c.caller, core.ClaimRef{Token: req.ClaimToken, Ceremony: storage.ReadBack}, string(req.UserCode))
	if err != nil {
		return err
	}
	return ok(c, s.newAuthKitGrant(out, "", statusClaimed))
}

func (s *server) authKitRefresh(c *call, req *request) error {
	if err := need("refresh_token", &req.RefreshToken); err != nil {
		return err
	}
	c.caller.Dialect = config.DialectAuthKit
	out, err := s.Core.Refresh(c.ctx, c.caller, req.RefreshToken)
	if err != nil {
		return err
	}
	return ok(c, s.newAuthKitGrant(out, typeRefresh, ""))
}

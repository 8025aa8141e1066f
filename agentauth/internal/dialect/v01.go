package dialect

import (
	"bytes"
	"cmp"
	"net/http"
	"slices"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// v01 is the launch protocol: registering yields a credential, and a person
// claims an agent by reading it a mailed code.
func (s *server) v01() {
	const dialect = config.DialectV01
	if !s.Config.Speaks(dialect) {
		return
	}
	s.handle(
		endpoint{path: protocol.Auth, dialect: dialect, serve: withJSON(s.v01Register)},
		endpoint{path: protocol.AuthClaim, dialect: dialect, serve: withJSON(s.v01Claim)},
		endpoint{path: protocol.AuthComplete, dialect: dialect, serve: withJSON(s.v01Complete), errors: errorTable{
			core.WrongCode:      {http.StatusUnauthorized, "otp_invalid"},
			core.NoCode:         {http.StatusBadRequest, "otp_not_generated"},
			core.CodeExpired:    {http.StatusGone, "otp_expired"},
			core.AlreadyClaimed: {http.StatusConflict, "previously_claimed"},
		}},
		endpoint{path: protocol.AuthChallenge, dialect: dialect, serve: withJSON(s.v01Challenge), errors: errorTable{
			core.Superseded:     {http.StatusGone, "claim_superseded"},
			core.AlreadyClaimed: {http.StatusConflict, "claim_completed"},
		}},
		endpoint{path: protocol.AuthRevoke, dialect: dialect, serve: s.v01Revoke, revokes: true},
	)
}

type v01Answer struct {
	RegistrationID   string `json:"registration_id"`
	RegistrationType string `json:"registration_type,omitempty"`
	Status           string `json:"status,omitempty"`
	*v01Credential
	*claimOffer
}

type v01Credential struct {
	Type     storage.Kind `json:"credential_type"`
	Token    string       `json:"credential,omitempty"`
	Expires  *string      `json:"credential_expires"`
	Scopes   []string     `json:"scopes"`
	Resource string       `json:"resource,omitempty"`
}

func (s *server) newV01Credential(credential *core.Credential) *v01Credential {
	if credential == nil {
		return nil
	}
	members := &v01Credential{Type: credential.Kind, Token: credential.Token, Scopes: credential.Scopes, Resource: s.resourceOf(credential)}
	if !credential.ExpiresAt.IsZero() {
		members.Expires = new(protocol.Time(credential.ExpiresAt))
	}
	return members
}

// claimOffer and attemptStarted are the same in v0.6.
type claimOffer struct {
	URL     string   `json:"claim_url"`
	Token   string   `json:"claim_token"`
	Expires string   `json:"claim_token_expires"`
	Scopes  []string `json:"post_claim_scopes"`
}

func (s *server) newClaimOffer(offer *core.ClaimOffer, path string) *claimOffer {
	if offer == nil {
		return nil
	}
	return &claimOffer{s.Config.PublicURL + path, offer.Token, protocol.Time(offer.ExpiresAt), offer.Scopes}
}

type attemptStarted struct {
	RegistrationID string `json:"registration_id"`
	AttemptID      string `json:"claim_attempt_id"`
	Status         string `json:"status"`
	ExpiresAt      string `json:"expires_at"`
}

func newAttemptStarted(out core.Outcome) attemptStarted {
	return attemptStarted{out.RegistrationID, out.Attempt.ID, "initiated", protocol.Time(out.Attempt.ExpiresAt)}
}

func (s *server) v01Register(c *call, req *request) error {
	out, err := s.v01Start(c, req)
	if err != nil {
		return err
	}
	return ok(c, v01Answer{
		RegistrationID: out.RegistrationID, RegistrationType: out.Type,
		v01Credential: s.newV01Credential(out.Bearer), claimOffer: s.newClaimOffer(out.Claim, protocol.AuthClaim),
	})
}

func (s *server) v01Start(c *call, req *request) (out core.Outcome, err error) {
	start := s.start(req.asking)
	start.Ceremonies = []storage.Ceremony{storage.MailedCode}
	if req.Type == typeAnonymous {
		start.Type = typeAnonymous
		if start.Wanted, err = credentialType(req, storage.APIKey); err != nil {
			return out, err
		}
		return s.Core.StartAnonymous(c.ctx, c.caller, start)
	}
	if req.Type != typeAssertion {
		return out, fail(invalidRequest, "The type is missing or unknown; send %q or %q.", typeAnonymous, typeAssertion)
	}
	if start.Wanted, err = credentialType(req, storage.AccessToken, storage.APIKey); err != nil {
		return out, err
	}
	if err := need("assertion", &req.Assertion); err != nil {
		return out, err
	}
	switch req.AssertionType {
	case protocol.AssertionTypeIDJAG:
		start.Type, start.Ceremonies = "agent-provider", nil // this dialect has no step-up
		out, err = s.startWithIDJAG(c, req.Assertion, "", core.IdentityStart{Start: start})
		if core.ReasonOf(err) == core.ApprovalRequired {
			err = blameless(interactionRequired, "The account's owner must approve this agent first; send this ID-JAG to "+s.Config.PublicURL+protocol.Identity+" to ask them.")
		}
		return out, err
	case protocol.AssertionTypeEmail:
		start.Type = "email-verification"
		return s.Core.StartByEmail(c.ctx, c.caller, start, req.Assertion)
	}
	return out, fail(invalidRequest, "The assertion_type is missing or unknown; send %q or %q.", protocol.AssertionTypeIDJAG, protocol.AssertionTypeEmail)
}

// credentialType returns the kind asked for. The first supported one is the default.
func credentialType(req *request, supported ...storage.Kind) (storage.Kind, error) {
	kind := cmp.Or(storage.Kind(req.CredentialType), supported[0])
	if !slices.Contains(supported, kind) {
		return "", fail(errorCode{http.StatusBadRequest, "unsupported_credential_type"},
			"This method does not issue that requested_credential_type; ask for one of %q.", supported)
	}
	return kind, nil
}

func (s *server) v01Claim(c *call, req *request) error {
	if err := need("claim_token", &req.ClaimToken); err != nil {
		return err
	}
	out, err := s.Core.BeginAttempt(c.ctx, c.caller, core.ClaimRef{Token: req.ClaimToken, Ceremony: storage.MailedCode}, req.Email, s.Core.Wish(req.Scope))
	if err != nil {
		return err
	}
	return ok(c, newAttemptStarted(out))
}

func (s *server) v01Complete(c *call, req *request) error {
	if err := cmp.Or(need("claim_token", &req.ClaimToken), need("otp", &req.OTP)); err != nil {
		return err
	}
	out, err := s.Core.SubmitCode(c.ctx, c.caller, core.ClaimRef{Token: req.ClaimToken, Ceremony: storage.MailedCode}, string(req.OTP))
	if err != nil {
		return err
	}
	return ok(c, v01Answer{RegistrationID: out.RegistrationID, Status: statusClaimed, v01Credential: s.newV01Credential(cmp.Or(out.Bearer, out.Widened))})
}

func (s *server) v01Challenge(c *call, req *request) error {
	if err := need("claim_attempt_token", &req.AttemptToken); err != nil {
		return err
	}
	if s.Config.SignIn != nil && s.FromOtherSite(c.r) {
		return fail(accessDenied, "Another site may not use the person's login; open the link in the mail instead.")
	}
	email, err := s.SignedInAs(c.r)
	if err != nil {
		return err
	}
	shown, err := s.Core.ShowCode(c.ctx, c.caller, core.Visit{Page: protocol.AuthView, Token: req.AttemptToken, SignedInAs: email}, nil)
	if err != nil {
		return err
	}
	return ok(c, struct {
		Type      string `json:"type"`
		Challenge string `json:"challenge"`
		ExpiresAt string `json:"expires_at"`
	}{"otp", shown.Code, protocol.Time(shown.ExpiresAt)})
}

func (s *server) v01Revoke(c *call) error {
	body, err := c.body()
	if err != nil {
		return err
	}
	token := string(body)
	if bytes.Contains(body, []byte("logout_token")) {
		f, err := decodeForm(body)
		if err != nil {
			return err
		}
		token = f.LogoutToken
	}
	if err := need("logout token", &token); err != nil {
		return err
	}
	revocation, err := s.verifier.Logout(c.ctx, token)
	if err != nil {
		return providerError(err)
	}
	revoked, err := s.Core.CountCredentials(c.ctx, revocation)
	if err == nil {
		err = s.Core.RevokeSubject(c.ctx, c.caller, revocation)
	}
	if err != nil {
		return err
	}
	return ok(c, struct {
		Revoked int `json:"revoked"`
	}{revoked})
}

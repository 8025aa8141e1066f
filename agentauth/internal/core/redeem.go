package core

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"slices"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/tokens"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// The client's half of the authorization-code flow.

// Client is an OAuth client that has authenticated.
type Client struct {
	// ID is as in [storage.Agent].
	ID string
	// Assertion is how it did, if by private_key_jwt.
	Assertion *tokens.ClientAssertion
}

func (t *txn) acceptClient(client Client) error {
	if a := client.Assertion; a != nil && !t.firstUse("client", client.ID, a.ID, a.ExpiresAt) {
		return refuse(ClientReplayed, "This client_assertion was used before; sign a new one, with a new jti.")
	}
	return nil
}

// redirectOf returns where a registration's code went, if it had one.
func (t *txn) redirectOf(reg *storage.Registration) (protocol.Redirect, bool) {
	if reg.Flow != storage.FlowOAuth {
		return protocol.Redirect{}, false
	}
	redirect, err := protocol.ParseRedirect(getOrZero(t, storage.Claims, reg.ID).RedirectURI)
	return redirect, err == nil
}

// admitReceiver holds a grant from before to today's clients and redirect_hosts.
func (t *txn) admitReceiver(reg *storage.Registration) error {
	flow := t.cfg.AuthorizationCode
	switch {
	case reg.Flow != storage.FlowOAuth || flow == nil || t.isConfigured(reg.Agent.ClientID):
		return nil
	case reg.Agent.Configured: // and its id is a URL, whose document now answers for it
		return refuse(DeadToken, "This service no longer lists the client as it was approved; authorize again.")
	case len(flow.RedirectHosts) == 0:
		return nil
	}
	if redirect, ok := t.redirectOf(reg); !ok || !redirect.IsAmong(flow.RedirectHosts) {
		return refuse(DeadToken, "This service no longer admits clients at the host that this one was approved for; contact its operator.")
	}
	return nil
}

func (c *Core) isConfigured(clientID string) bool {
	return slices.ContainsFunc(c.cfg.Clients, func(client config.Client) bool { return protocol.StoredClientID(client.ID) == clientID })
}

// HoldsGrant reports whether a token is a client's live code or refresh token.
func (c *Core) HoldsGrant(ctx context.Context, clientID, token string) (holds bool, err error) {
	err = c.view(ctx, func(t *txn) error {
		reg := t.holder(t.secret(token, storage.RefreshToken))
		if approved, err := t.collectable(ClaimRef{token, storage.Redirect}); err == nil {
			reg = approved.reg
		}
		holds = reg != nil && reg.Agent.ClientID == clientID
		return nil
	})
	return holds && err == nil, err
}

// Redemption is a client's request for the tokens that a code stands for.
type Redemption struct {
	Code, Verifier string
	// RedirectURI may be empty, as in OAuth 2.1.
	RedirectURI string
	// Resources is as in [Narrowing].
	Resources []string
}

// Redeem trades a code for an access token and a refresh token.
func (c *Core) Redeem(ctx context.Context, caller Caller, client Client, r Redemption) (Outcome, error) {
	return produce(ctx, c, caller, func(t *txn) (Outcome, error) {
		if err := t.acceptClient(client); err != nil {
			return Outcome{}, err
		}
		approved, err := t.claimOf(ClaimRef{r.Code, storage.Redirect})
		if err != nil || approved.reg.Agent.ClientID != client.ID {
			return Outcome{}, refuse(DeadToken, "The code is unknown or revoked, or is another client's; authorize again.")
		}
		// Reuse is judged after these, or whoever saw a code could end its grant.
		switch claim, hash := approved.claim, sha256.Sum256([]byte(r.Verifier)); {
		case claim.Challenge != base64.RawURLEncoding.EncodeToString(hash[:]):
			return Outcome{}, refuse(DeadToken, "The code_verifier does not match the code_challenge; send the one that it was made from.")
		case r.RedirectURI != "" && r.RedirectURI != claim.RedirectURI:
			return Outcome{}, refuse(DeadToken, "The redirect_uri is not the one that the code was sent to; send that one.")
		case approved.may(collect) != nil:
			t.revoke(approved.reg, byCodeReuse)
			t.verdict = refuse(DeadToken, "The code was used before, so what it gave is now revoked; authorize again.")
			return Outcome{}, nil
		case claim.ExpiresAt.Passed(t.at):
			return Outcome{}, refuse(DeadToken, "The code has expired, as it does after a minute; authorize again.")
		}
		if err := t.admitReceiver(approved.reg); err != nil {
			return Outcome{}, err
		}
		approved.claim.Resources = r.Resources
		return t.handOver(approved)
	})
}

// RefreshClient trades a client's refresh token for an access token and the next one.
func (c *Core) RefreshClient(ctx context.Context, caller Caller, client Client, token string, wish Narrowing) (Outcome, error) {
	return produce(ctx, c, caller, func(t *txn) (Outcome, error) {
		if err := t.acceptClient(client); err != nil {
			return Outcome{}, err
		}
		return t.refresh(token, client.ID, order{kind: storage.AccessToken, scopes: wish.Scopes, resources: wish.Resources})
	})
}

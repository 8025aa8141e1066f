package core

import (
	"slices"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/address"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/directory"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// Permit applies today's configuration and directory to stored facts, and
// returns the scopes that are left. It runs when a credential is issued and
// again when one is used, so a tightened policy binds old credentials too.
func (c *Core) Permit(facts *Facts, account *directory.Account) ([]string, error) {
	if facts.Status == storage.StatusAnonymous {
		if c.cfg.Anonymous == nil {
			return nil, refuse(AccessDenied, "This service no longer admits anonymous agents; get this one claimed.")
		}
		return intersect(facts.Scopes, c.cfg.Anonymous.Scopes), nil
	}
	if facts.Flow == storage.FlowOAuth && c.cfg.AuthorizationCode == nil {
		return nil, refuse(DeadToken, "This service no longer serves OAuth clients; register another way.")
	}
	if facts.Issuer != "" && c.cfg.Provider(facts.Issuer) == nil {
		return nil, refuse(DeadToken, "This service no longer trusts the agent's provider; register another way.")
	}
	return intersect(facts.Scopes, c.grantOf(facts.Issuer)), c.admit(facts.Email, facts.Issuer, account)
}

// admit decides whether agents may act for an address, which may be empty.
func (c *Core) admit(email, issuer string, account *directory.Account) error {
	if err := c.admitDomain(email, issuer); err != nil {
		return err
	}
	if account == nil && c.rejectsUnknown() {
		return refuse(AccessDenied, "This person has no account with the service; they can ask its operator for one.")
	}
	return nil
}

func (c *Core) admitDomain(email, issuer string) error {
	if !address.InDomains(email, c.cfg.EmailDomains) {
		return refuse(AccessDenied, "This service admits only addresses in certain email domains; use the person's address there.")
	}
	if provider := c.cfg.Provider(issuer); provider != nil && !address.InDomains(email, provider.EmailDomains) {
		return refuse(AccessDenied, "This provider may not speak for the account's email domain; register another way.")
	}
	return nil
}

func (c *Core) rejectsUnknown() bool { return c.cfg.UnknownUsers == config.RejectUnknownUsers }

// Narrowing is an agent's wish for less than it may have.
type Narrowing struct {
	// Scopes is nil for all.
	Scopes []string
	// Resources holds the one path to confine the token to, or is nil.
	Resources []string
}

// wished keeps the scopes that a wish names. A nil wish names all.
func wished(scopes, wish []string) []string {
	if wish == nil {
		return scopes
	}
	return intersect(scopes, wish)
}

// narrow is [wished] for several wishes, which must leave a scope.
func narrow(scopes []string, wishes ...[]string) ([]string, error) {
	left := scopes
	for _, wish := range wishes {
		left = wished(left, wish)
	}
	if len(left) == 0 {
		return nil, noScopeOf(scopes)
	}
	return left, nil
}

func noScopeOf(scopes []string) error {
	if len(scopes) == 0 {
		return refuse(InvalidScope, "This agent holds no scope that can be granted now; have a person claim it, or register again.")
	}
	return refuse(InvalidScope, "None of the scopes asked for can be granted; ask for some of %q.", strings.Join(scopes, " "))
}

// confine returns the resources that are left of allowed, which is nil for any,
// after a wish for one or none. The root is "". A bearer token opens the first.
func confine(allowed, wish []string) ([]string, error) {
	if wish == nil {
		return allowed, nil
	}
	holdsWish := func(root string) bool { return protocol.IsUnder(wish[0], root) }
	if allowed != nil && !slices.ContainsFunc(allowed, holdsWish) {
		return nil, refuse(InvalidTarget, "What was granted is confined to %s; ask for that resource, or name none.", strings.Join(allowed, " and "))
	}
	return wish, nil
}

// intersect returns scopes itself when nothing has to go.
func intersect(scopes, allowed []string) []string {
	outside := func(scope string) bool { return !slices.Contains(allowed, scope) }
	if !slices.ContainsFunc(scopes, outside) {
		return scopes
	}
	return slices.DeleteFunc(slices.Clone(scopes), outside)
}

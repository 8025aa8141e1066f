package core

import (
	"cmp"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// Credential is a token in the clear, on its one way to the agent.
type Credential struct {
	Kind      storage.Kind
	Token     string
	Scopes    []string
	Resource  string // the path that it is confined to, or empty
	IssuedAt  time.Time
	ExpiresAt time.Time // zero for never
}

// order describes a credential to issue.
type order struct {
	kind storage.Kind
	// scopes is nil for all of the registration's. An API key then follows
	// them when a claim widens them.
	scopes []string
	// lifetime replaces an assertion's default, the access token TTL.
	lifetime config.Duration
	// notAfter is when the ID-JAG behind the credential stops counting.
	notAfter storage.Instant
	// parent is the assertion whose revocation also ends the credential.
	parent string
	// resources is what [confine] returned, or nil.
	resources []string
	platform  string
	// round is a refresh token's.
	round uint64
}

func (o order) resource() string {
	if len(o.resources) == 0 {
		return ""
	}
	return o.resources[0]
}

// issue makes a credential and adds it to out. It is the only place that does,
// so no route can skip a check.
func (t *txn) issue(out *Outcome, reg *storage.Registration, o order) error {
	o, err := o.within(t.consent(reg))
	if err != nil {
		return err
	}
	secret := &storage.Secret{
		Kind: o.kind, RegistrationID: reg.ID, Generation: reg.Generation, ExpiresAt: t.expiry(reg, o),
		Scopes: o.scopes, Resource: o.resource(), Round: o.round, Parent: o.parent, Platform: o.platform,
	}
	secret.DropAt = secret.ExpiresAt
	if len(o.resources) > 1 && o.kind == storage.Assertion {
		secret.OtherResources = o.resources[1:]
	}
	facts := factsOf(secret, reg)
	unbounded := reg.Flow == storage.FlowProvider && o.notAfter == 0
	if !reg.Status.Active() || facts.ExpiresAt.Passed(t.at) || unbounded {
		return refuse(DeadToken, "The registration has ended, or the ID-JAG behind it is too old; register again.")
	}
	account, err := t.account(reg.Email, "")
	if err != nil {
		return err
	}
	scopes, err := t.Permit(facts, account)
	if err != nil {
		return err
	}
	// An agent that wants only what a person can give holds nothing until then.
	awaitsClaim := len(scopes) == 0 && reg.Status == storage.StatusAnonymous && o.scopes == nil
	if !awaitsClaim && (o.scopes != nil || o.kind != storage.APIKey) {
		if secret.Scopes, err = narrow(scopes); err != nil {
			return err
		}
	}

	credential := &Credential{Kind: o.kind, Scopes: append([]string{}, scopes...), Resource: secret.Resource, IssuedAt: t.time, ExpiresAt: secret.ExpiresAt.Time()}
	event := EventTokenIssued
	switch o.kind {
	case storage.Assertion:
		out.Assertion, event = credential, EventAssertionIssued
		credential.Token = t.signAssertion(reg, secret.ExpiresAt)
	case storage.RefreshToken:
		out.RefreshToken, credential.Token = credential, newToken(o.kind)
	default:
		out.Bearer, credential.Token = credential, newToken(o.kind)
	}
	insert(t, storage.Secrets, tokenKey(credential.Token), secret)
	t.keepParent(secret)
	issued := t.record(event, reg)
	issued.TokenKind = o.kind
	noteTerms(issued, storage.Terms{Scopes: scopes, Resource: secret.Resource, EndsAt: secret.ExpiresAt})
	return nil
}

func (t *txn) expiry(reg *storage.Registration, o order) storage.Instant {
	lifetime := t.cfg.TTL.AccessToken
	switch o.kind {
	case storage.APIKey:
		if reg.Status == storage.StatusAnonymous {
			return 0 // it ends with its registration, whose time a claim changes
		}
		return o.notAfter.Earliest(reg.ExpiresAt)
	case storage.Assertion:
		lifetime = cmp.Or(o.lifetime, lifetime)
	case storage.RefreshToken:
		lifetime = t.cfg.TTL.RefreshToken
	}
	return t.at.Add(lifetime.Std()).Earliest(o.notAfter).Earliest(reg.ExpiresAt)
}

// keepParent holds an assertion back from the sweep while a token needs it.
func (t *txn) keepParent(child *storage.Secret) {
	if parent := get(t, storage.Secrets, child.Parent); parent != nil && parent.DropAt < child.DropAt {
		parent.DropAt = child.DropAt
		put(t, storage.Secrets, child.Parent, parent)
	}
}

// secret returns what token stands for if it is of this kind, or nil.
func (t *txn) secret(token string, kind storage.Kind) *storage.Secret {
	if secret := get(t, storage.Secrets, tokenKey(token)); secret != nil && secret.Kind == kind {
		return secret
	}
	return nil
}

// holder returns the registration for which a credential works, or nil if the
// credential is nil or dead.
func (t *txn) holder(secret *storage.Secret) *storage.Registration {
	if secret == nil || secret.ExpiresAt.Passed(t.at) {
		return nil
	}
	reg := t.registration(secret.RegistrationID)
	if reg == nil || !reg.Status.Active() || t.expired(reg) || reg.Generation != secret.Generation {
		return nil
	}
	if secret.Parent != "" && getOrZero(t, storage.Secrets, secret.Parent).Kind != storage.Assertion {
		return nil
	}
	return reg
}

// live returns the credentials at keys that work.
func (t *txn) live(keys []string) (live []*storage.Secret) {
	for _, key := range keys {
		secret := get(t, storage.Secrets, key)
		if reg := t.holder(secret); reg != nil && spentAt(secret, reg) == 0 {
			live = append(live, secret)
		}
	}
	return live
}

func (t *txn) liveCredentials(reg *storage.Registration) []*storage.Secret {
	return t.live(findAll(t, storage.CredentialsByRegistration, reg.ID))
}

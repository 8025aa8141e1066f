package discovery

import "github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"

// offer is what an agent can really do at a site: a flow counts only when some
// dialect that is on can carry it through. The metadata and /auth.md both read
// it, and so cannot disagree.
type offer struct {
	// Dialects with at least one flow.
	V01, V06, AuthKit, IDJAG bool

	// Flows.
	Anonymous, Email, Provider bool

	// Where a person can be asked: at /agent/auth, and at /agent/identity.
	V01Email, V01Claim, IdentityEmail, IdentityClaim bool

	// TokenEndpoint means that it takes assertions, and not only the code flow.
	TokenEndpoint bool
}

func offerOf(cfg *config.Config) offer {
	anonymous, providers := cfg.Anonymous != nil, len(cfg.Providers) > 0
	v01Mail := cfg.Speaks(config.DialectV01) && cfg.Mail != nil
	hasFlow := anonymous || providers || cfg.VerifiedEmail // and not only the code flow
	on := offer{
		V01Email:      v01Mail && cfg.VerifiedEmail,
		V01Claim:      v01Mail && (cfg.VerifiedEmail || anonymous),
		IdentityEmail: cfg.SpeaksIdentity() && cfg.CanSignIn() && cfg.VerifiedEmail,
		IdentityClaim: hasFlow && cfg.SpeaksIdentity() && cfg.CanSignIn(),
		V06:           hasFlow && cfg.Speaks(config.DialectV06),
		AuthKit:       hasFlow && cfg.Speaks(config.DialectAuthKit),
		IDJAG:         cfg.Speaks(config.DialectIDJAG),
		TokenEndpoint: cfg.TakesAssertions(),
	}
	on.V01 = cfg.Speaks(config.DialectV01) && (anonymous || providers || on.V01Email)
	on.Anonymous = anonymous && on.registers()
	on.Email = on.V01Email || on.IdentityEmail
	on.Provider = providers && (on.registers() || on.IDJAG)
	return on
}

// Identity reports whether agents register at /agent/identity.
func (o offer) Identity() bool { return o.V06 || o.AuthKit }

// registers reports whether there is a registration endpoint at all.
func (o offer) registers() bool { return o.V01 || o.Identity() }

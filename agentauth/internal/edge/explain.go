package edge

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/metrics"
	"github.com/caddy-agent-auth/caddy-agent-auth/internal/adminapi"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

const masked = "********"

// Explain runs the edge's own steps on r, as if it carried a credential with all
// of a registration's scopes, or none. It forwards, counts and stores nothing.
func (e *Edge) Explain(r *http.Request, registrationID string) (adminapi.Explanation, error) {
	var identity *Identity
	refused := error(errNoToken)
	if registrationID != "" {
		var err error
		if identity, refused, err = e.identityOf(r.Context(), registrationID); err != nil {
			return adminapi.Explanation{}, err
		}
	} else if e.cfg.Passthrough {
		return forwarded(metrics.Passthrough, "none", "It carries none of our tokens, so the upstream's own login guards it."), nil
	}

	need, err := e.assess(r, r.URL, survey{})
	rule := e.describe(need)
	switch {
	case err != nil:
		refused, rule = err, "none: refused before the rules"
	case need.public:
		return forwarded(metrics.Public, rule, "It is forwarded with no identity."), nil
	case refused == nil:
		refused = e.authorize(identity, need, r.URL.Path)
	}
	if refused != nil {
		answer := refusalFor(need.orDenied(refused))
		return adminapi.Explanation{Rule: rule, Verdict: answer.outcome.String(), Status: answer.status, Reason: answer.message}, nil
	}
	e.host.Identified(r, identity)
	explanation := forwarded(metrics.Allowed, rule, "The registration has the scopes that the rule needs.")
	e.rewrite(r, identity, survey{})
	explanation.Headers = e.maskedHeaders(r.Header)
	return explanation, nil
}

func forwarded(outcome metrics.Outcome, rule, reason string) adminapi.Explanation {
	return adminapi.Explanation{Rule: rule, Verdict: outcome.String(), Reason: reason}
}

func (e *Edge) identityOf(ctx context.Context, registrationID string) (identity *Identity, refused, err error) {
	facts, err := e.core.FactsOf(ctx, registrationID)
	if err != nil {
		return nil, nil, err
	}
	if facts.Dead {
		return nil, errDeadToken, nil
	}
	account, err := e.core.Account(ctx, facts.Email)
	if err != nil {
		return nil, err, nil
	}
	now := storage.At(e.core.Now())
	if e.core.Gone(facts.Standing, account, now) {
		return nil, errDeadToken, nil
	}
	identity, refused = e.identify(ctx, e.newCredential(facts, 0), account, now)
	return identity, refused, nil
}

func (p *Policy) describe(need requirement) string {
	action := config.Require
	switch {
	case need.rule == 0 && need.denied:
		return "none matches"
	case need.rule == 0:
		return "default: require " + strings.Join(need.scopes, " ")
	case need.denied, need.public:
		action = p.rules[need.rule-1].Action
	}
	return strings.TrimSpace(fmt.Sprintf("rule %d: %s %s", need.rule, action, strings.Join(need.scopes, " ")))
}

func (p *Policy) maskedHeaders(header http.Header) map[string]string {
	shown := map[string]string{}
	for name, values := range header {
		shown[name] = values[0]
		if name == signedHeader || slices.ContainsFunc(p.injections, func(in injection) bool { return in.secret && in.name == name }) {
			shown[name] = masked
		}
	}
	return shown
}

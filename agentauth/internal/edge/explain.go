package edge

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/metrics"
	"github.com/caddy-agent-auth/caddy-agent-auth/internal/adminapi"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

const masked = "********"

type rehearsalKey struct{}

// Rehearsal is a request that is only tried, and what the server did with it.
type Rehearsal struct {
	Header http.Header
	Body   []byte
	// From is a client's request whose host and TLS it has, or nil.
	From *http.Request

	// Sent is the URL before the server rewrote it.
	Sent *url.URL
	// Edge is the one that the request reached: a site may have several.
	Edge *Edge
}

// WithRehearsal returns a context that holds a new rehearsal. It has the Header,
// Body and From of any that ctx holds.
func WithRehearsal(ctx context.Context) (context.Context, *Rehearsal) {
	var rehearsal Rehearsal
	if outer, ok := ctx.Value(rehearsalKey{}).(*Rehearsal); ok {
		rehearsal.Header, rehearsal.Body, rehearsal.From = outer.Header, outer.Body, outer.From
	}
	return context.WithValue(ctx, rehearsalKey{}, &rehearsal), &rehearsal
}

func (e *Edge) rehearsed(r *http.Request) *flight {
	if rehearsal, ok := r.Context().Value(rehearsalKey{}).(*Rehearsal); ok {
		return &flight{visit: visit{edge: rehearsal.Edge, source: r, sent: rehearsal.Sent}}
	}
	return &flight{visit: visit{edge: e, source: r, sent: r.URL}}
}

// try returns what the rules ask of a rehearsed request from identity.
func (e *Edge) try(r *http.Request, identity *Identity) (requirement, error) {
	f := e.rehearsed(r)
	defer f.end()
	f.identity = identity
	_, err := f.assess(f.edge.survey(r, f.sent))
	return f.need, err
}

// Explain runs the edge's own steps on r, as if it carried a credential with all
// of a registration's scopes. Without one, its headers may carry a token. It
// forwards nothing, and counts against no limit.
func (e *Edge) Explain(r *http.Request, registrationID string) (explanation adminapi.Explanation, err error) {
	f := e.rehearsed(r)
	defer f.end()
	e = f.edge
	if registrationID != "" {
		if f.identity, f.failure, err = e.identityOf(r.Context(), registrationID); err != nil {
			return explanation, err
		}
		if r.Header["Authorization"] == nil { // for the rules that look at it
			r.Header.Set("Authorization", "Bearer "+core.PrefixAccessToken+masked)
		}
	}
	if found := e.survey(r, f.sent); registrationID == "" && e.passesThrough(r, found) {
		explanation = forwarded(metrics.Passthrough, "none", "It carries none of our tokens, so the upstream's own login guards it.")
	} else {
		explanation = f.explain(found)
	}
	if !sameURL(r.URL, f.sent) {
		explanation.Rewritten = r.URL.RequestURI()
	}
	return explanation, nil
}

func (f *flight) explain(found survey) adminapi.Explanation {
	e := f.edge
	err := f.admit(found)
	if err == nil && f.form != nil {
		_, _ = io.Copy(io.Discard, f.form) // ends with the form's refusal, if any
		err = f.form.refusal
	}
	rule := e.describe(f.need)
	switch {
	case errors.As(err, new(*serverError)):
		return adminapi.Explanation{Rule: rule, Verdict: "error", Status: http.StatusInternalServerError, Reason: err.Error()}
	case err != nil:
		answer := refusalFor(err)
		return adminapi.Explanation{Rule: rule, Verdict: answer.outcome.String(), Status: answer.status, Reason: answer.message}
	case f.need.public:
		return forwarded(metrics.Public, rule, "It is forwarded with no identity.")
	}
	explanation := forwarded(metrics.Allowed, rule, "The registration has the scopes that the rule needs.")
	f.rewrite(found)
	explanation.Headers = e.maskedHeaders(f.source.Header)
	return explanation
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
	account, err := e.core.Account(ctx, facts.DirectoryAddress())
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
	case need.rule == 0 && need.scopes == nil:
		return "none: refused before the rules"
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
		shown[name] = strings.Join(values, ", ")
		if p.secretNames.contains(name) {
			shown[name] = masked
		}
	}
	return shown
}

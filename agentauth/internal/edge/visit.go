package edge

import (
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

const userPlaceholders = "http.auth.user."

// visit is one request before the rules, and what is known of its caller. The
// caller is authenticated only when something asks, so a public route does not
// depend on the store.
type visit struct {
	edge   *Edge
	source *http.Request
	sent   *url.URL  // before the server rewrote it
	agent  *onBehalf // nil unless the gateway made the request

	token    core.Digest
	identity *Identity
	// failure says why the caller is not let in. With identity, it is the answer
	// of authenticate; before either is set, the token has not been looked up.
	failure error
	at      time.Time // of the look-up

	need requirement
	// consulted holds the facts about the user on which need depends.
	consulted []fact
	// form is the body, if it is a form that is scanned as it is forwarded.
	form *scannedForm
	// held is the body, if it was read for its calls.
	held *heldBody

	graphQL    bool // the request is for rpc graphql
	judging    bool
	identified bool
	call       string // the one being judged
}

type fact struct{ name, value string }

// admit is steps 1 to 4, after the survey. It returns nil if the request may go on.
func (v *visit) admit(found survey) error {
	if v.agent != nil {
		v.token = v.agent.token
	} else if v.identity == nil && v.failure == nil {
		v.token, v.failure = v.edge.tokenIn(v.source.Header, found.authorization)
	}
	t, err := v.assess(found)
	if err != nil {
		return err
	}
	err = v.permit(v.need)
	if v.identity != nil && !v.need.public {
		v.identified = true
		v.edge.host.Identified(v.source, v.identity)
	}
	switch {
	case err == nil && v.agent != nil && v.agent.Barred != "":
		return denied(v.agent.Barred)
	case err == nil && t.restOfForm != nil:
		return t.guardForm()
	case t.formFlaw != "" && v.need.cause != "":
		return t.formFlaw.explain(err)
	}
	return err
}

// assess is steps 1 to 3. It sets need.
func (v *visit) assess(found survey) (t trial, err error) {
	e, r := v.edge, v.source
	if err := v.checkTokens(found); err != nil {
		return t, err
	}
	t = trial{visit: v}
	if t.dropped, err = e.settle(r, v.sent, found); err != nil {
		return t, err
	}
	if err := e.checkUnambiguous(r, v.sent); err != nil {
		return t, err
	}
	if e.exposer != nil {
		e.exposer.Expose(r, v.placeholder)
	}
	need, err := t.run(found)
	if err == nil {
		v.need = need
	}
	return t, err
}

// permit says whether the caller meets need.
func (v *visit) permit(need requirement) error {
	if need.public && v.agent == nil {
		return nil
	}
	// A rule that looked for a user and found none may well pass with a token.
	if err := v.authenticate(); err != nil && (!need.denied || v.consulted != nil) {
		return err
	}
	return v.edge.authorize(v.identity, need, v.path())
}

// authenticate looks the token up, once.
func (v *visit) authenticate() error {
	if v.identity == nil && v.failure == nil {
		v.at = v.edge.core.Now()
		v.identity, v.failure = v.edge.authenticate(v.source.Context(), v.token, storage.At(v.at), v.edge.metrics)
	}
	return v.failure
}

// isAgents reports whether the request is counted and watched as an agent's.
func (v *visit) isAgents() bool { return !v.need.public || v.agent != nil }

// path is what the credential's resource must hold.
func (v *visit) path() string {
	if v.agent != nil {
		return v.agent.path
	}
	return v.sent.Path
}

// placeholder serves the edge's placeholders. For the rules, a caller who is
// not let in has empty facts. For all else, only an identified one has any.
func (v *visit) placeholder(name string) (any, bool) {
	if name == config.CallPlaceholder {
		return v.call, v.call != ""
	}
	name, aboutUser := strings.CutPrefix(name, userPlaceholders)
	switch {
	case aboutUser && v.judging:
		return v.consult(name), true
	case aboutUser && v.identified:
		return v.identity.Fact(name), true
	}
	return nil, false
}

func (v *visit) consult(name string) (value string) {
	for _, known := range v.consulted {
		if known.name == name {
			return known.value
		}
	}
	if v.authenticate() == nil {
		value = v.identity.Fact(name)
	}
	v.consulted = append(v.consulted, fact{name, value})
	return value
}

// end gives back what the request holds.
func (v *visit) end() {
	if v.held != nil {
		v.held.release()
	}
}

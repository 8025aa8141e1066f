package edge

import (
	"net/http"
	"net/url"
	"slices"
)

// response adds our challenges to the upstream's 401s, and buffers nothing.
type response struct {
	http.ResponseWriter
	policy    *Policy
	challenge string
	withBasic bool
}

func (p *Policy) responseTo(w http.ResponseWriter, r *http.Request, sent *url.URL) response {
	// A browser would lay a password dialog over the application's own login.
	withBasic := p.basicChallenge != "" && r.Header["Sec-Fetch-Site"] == nil
	return response{w, p, p.challengeFor(sent.Path), withBasic}
}

func (r *response) WriteHeader(status int) {
	if status == http.StatusUnauthorized {
		r.addChallenges()
	}
	r.ResponseWriter.WriteHeader(status)
}

func (r *response) addChallenges() {
	header := r.Header()
	offersBasic := slices.ContainsFunc(header.Values("WWW-Authenticate"), func(challenge string) bool {
		_, ok := cutScheme(challenge, "Basic ")
		return ok
	})
	header.Add("WWW-Authenticate", r.challenge+r.policy.grantParameter)
	if r.withBasic && !offersBasic {
		header.Add("WWW-Authenticate", r.policy.basicChallenge)
	}
}

// Unwrap lets [http.ResponseController] flush and hijack.
func (r *response) Unwrap() http.ResponseWriter { return r.ResponseWriter }

// finish covers a 401 that a handler returns for the server to write.
func (r *response) finish(err error, host Host) error {
	if err != nil && host.StatusOf(err) == http.StatusUnauthorized {
		r.addChallenges()
	}
	return err
}

package edge

import (
	"net/http"
	"slices"
	"strings"
)

// rewrite is the request's half of step 5.
func (f *flight) rewrite(found survey) {
	e, r, identity := f.edge, f.source, f.identity
	if f.need.public {
		e.removeOfferedTokens(r.Header)
		return
	}
	delete(r.Header, "Authorization")
	if found.credentials {
		e.removeCredentials(r.Header, e.isCredential)
	}

	// One allocation for all values. Later handlers may edit them in place, so
	// they cannot be cached.
	values := make([]string, 0, len(e.factHeaders)+len(identity.configured))
	set := func(name, value string) {
		if value != "" {
			values = append(values, value)
			r.Header[name] = slices.Clip(values[len(values)-1:])
		}
	}
	for _, h := range e.factHeaders {
		set(h.name, identity.Fact(h.fact))
	}
	for _, h := range identity.configured {
		set(h.name, h.value)
	}
	f.secrets = identity.secrets
	for _, in := range identity.perRequest {
		if value, ok := in.render(identity, func(name string) string { return e.host.Placeholder(r, name) }); ok {
			r.Header[in.name] = []string{value}
			f.secrets = slices.Concat(f.secrets, in.secretsIn(value, identity))
		}
	}
}

// removeCredentials removes headers, but for the cookies of keep_cookies.
func (p *Policy) removeCredentials(header http.Header, unwanted func(name string) bool) {
	cookies := p.keptCookies(header["Cookie"])
	if removeHeaders(header, unwanted); cookies != "" {
		header["Cookie"] = []string{cookies}
	}
}

func (p *Policy) keptCookies(lines []string) string {
	var kept []string
	for _, line := range lines {
		for cookie := range strings.SplitSeq(line, ";") {
			// Some parsers also start a new cookie after a space or a comma.
			if cookie = strings.TrimSpace(cookie); p.keepsCookie(cookie) && !strings.ContainsAny(cookie, " \t,") {
				kept = append(kept, cookie)
			}
		}
	}
	return strings.Join(kept, "; ")
}

func (p *Policy) keepsCookie(cookie string) bool {
	name, _, ok := strings.Cut(cookie, "=")
	return ok && slices.Contains(p.cfg.KeepCookies, strings.TrimSpace(name))
}

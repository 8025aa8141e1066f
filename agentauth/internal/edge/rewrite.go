package edge

import (
	"net/http"
	"slices"
	"strings"
)

// rewrite is the request's half of step 5.
func (e *Edge) rewrite(r *http.Request, identity *Identity, found survey) {
	delete(r.Header, "Authorization")
	unlist(r.Header, e.isCredential)
	if found.credentials {
		cookies := e.keptCookies(r.Header["Cookie"])
		if removeHeaders(r.Header, e.isCredential); cookies != "" {
			r.Header["Cookie"] = []string{cookies}
		}
	}

	// One allocation for all values. Later handlers may edit them in place, so
	// they cannot be cached.
	facts := identity.factHeaders()
	values := make([]string, 0, len(facts)+len(identity.configured))
	for _, headers := range [][]header{facts[:], identity.configured} {
		for _, h := range headers {
			if h.value != "" {
				values = append(values, h.value)
				r.Header[h.name] = slices.Clip(values[len(values)-1:])
			}
		}
	}
	for i := range e.injections {
		if in := &e.injections[i]; in.perRequest {
			if value, ok := in.render(identity, func(name string) string { return e.host.Placeholder(r, name) }); ok {
				r.Header[in.name] = []string{value}
			}
		}
	}
}

// isCredential reports whether an agent could log in past its scopes with a header.
func (p *Policy) isCredential(name string) bool {
	return p.credentials.contains(name) || sameName(name, "Cookie")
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

// removeSetCookies is the answer's half of step 5: a login cookie would outlive
// revocation and escape the scopes.
func (p *Policy) removeSetCookies(header http.Header) {
	for _, name := range [...]string{"Set-Cookie", http.TrailerPrefix + "Set-Cookie"} {
		lines, found := header[name]
		if !found {
			continue
		}
		header[name] = slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return !p.keepsCookie(line) })
		if len(header[name]) == 0 {
			delete(header, name)
		}
	}
}

package edge

import (
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
)

const (
	// A secret shorter than minSecret would be found within honest headers, so
	// it counts only as the end of one.
	minWord, minSecret = 4, 8
	// A user's attribute this long is taken for a key, whatever its name.
	minKey = 16
)

var (
	secretAttribute = regexp.MustCompile(`(?i)^attr\..*(key|token|secret|pass|pw)`)
	// cacheDirective allows for commas between quotes.
	cacheDirective = regexp.MustCompile(`(?:[^,"]|"(?:[^"\\]|\\.)*")+`)
)

// filterAnswer is the answer's half of step 5. It removes what would outlive
// revocation and escape the scopes: login cookies, and the upstream's credentials.
// With head, these are the headers of the final answer, and not yet sent.
func (f *flight) filterAnswer(head bool) {
	p, header := f.edge.Policy, f.Header()
	var cacheControl []string
	for key, values := range header {
		switch name := strings.TrimPrefix(key, http.TrailerPrefix); {
		case name == "Content-Type", name == "Content-Length", name == "Date":
		case key == "Cache-Control":
			cacheControl = values
		case p.secretNames.contains(name), steersSharedCaches(name):
			delete(header, key)
		case name == "Set-Cookie":
			removeValues(header, key, func(line string) bool { return !p.keepsCookie(line) || f.holdsSecret(line) })
		case f.secrets != nil && slices.ContainsFunc(values, f.holdsSecret):
			removeValues(header, key, f.holdsSecret)
		}
	}
	if head {
		f.cacheControl[0] = forOneClient(cacheControl)
		header["Cache-Control"] = f.cacheControl[:]
	}
}

func removeValues(header http.Header, name string, unwanted func(value string) bool) {
	if header[name] = slices.DeleteFunc(slices.Clone(header[name]), unwanted); len(header[name]) == 0 {
		delete(header, name)
	}
}

func (f *flight) holdsSecret(value string) bool {
	return slices.ContainsFunc(f.secrets, func(secret string) bool {
		return len(secret) >= minSecret && strings.Contains(value, secret) || lastWord(value) == secret
	})
}

// steersSharedCaches knows the headers that outrank Cache-Control at a CDN or nginx.
func steersSharedCaches(name string) bool {
	return strings.HasSuffix(name, "-Cache-Control") || name == "Surrogate-Control" || name == "Edge-Control" || name == "X-Accel-Expires"
}

// forOneClient returns a Cache-Control under which no shared cache stores an
// answer. The upstream varies it by headers that such a cache never sees.
func forOneClient(cacheControl []string) string {
	if len(cacheControl) == 0 {
		return "private"
	}
	if only := cacheControl[0]; len(cacheControl) == 1 && (only == "no-store" || only == "private") {
		return only
	}
	kept := []string{"private"}
	for _, directive := range cacheDirective.FindAllString(strings.Join(cacheControl, ","), -1) {
		directive = strings.TrimSpace(directive)
		name, _, _ := strings.Cut(strings.ToLower(directive), "=")
		if name = strings.TrimSpace(name); name != "" && name != "public" && name != "private" && name != "s-maxage" {
			kept = append(kept, directive)
		}
	}
	return strings.Join(kept, ", ")
}

// secretsIn returns the texts by which a credential, rendered as value, is known
// when an upstream repeats it. A login name is not one: it is in many a Location.
func (in *injection) secretsIn(value string, id *Identity) (secrets []string) {
	if !in.credential {
		return nil
	}
	add := func(text string, minLength int) {
		if _, credentials, _ := strings.Cut(text, " "); len(credentials) >= minSecret {
			text = credentials // without its scheme
		}
		if len(text) >= minLength {
			secrets = append(secrets, slices.Compact([]string{text, url.QueryEscape(text)})...)
		}
	}
	addParts := func(template config.Template, minLength int) {
		for _, part := range template {
			switch {
			case part.Kind == config.SecretPlaceholder, part.Kind == config.Literal && len(template) == 1:
				add(part.Text, minLength)
			case part.Kind == config.UserPlaceholder && secretAttribute.MatchString(part.Text):
				add(id.Fact(part.Text), minWord)
			case part.Kind == config.UserPlaceholder && strings.HasPrefix(part.Text, "attr.") && !strings.ContainsAny(id.Fact(part.Text), "@."):
				add(id.Fact(part.Text), minKey)
			}
		}
	}
	if !in.basic {
		addParts(in.value, minWord)
		return secrets
	}
	add(strings.TrimRight(lastWord(value), "="), minWord)
	password, _ := fill(in.password, id, func(string) string { return "" })
	if add(password, minWord); len(password) < minKey {
		addParts(in.value, minKey) // many APIs take a key as the user
	}
	return secrets
}

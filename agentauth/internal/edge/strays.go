package edge

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/metrics"
)

// signedByES256 is how each JWT that we sign begins: {"alg":"ES256",
const signedByES256 = "eyJhbGciOiJFUzI1NiIs"

const tokenInURL = "The URL holds a token of this service, which the API must not see; send it only as Authorization: Bearer <token>."

var (
	errMisplacedToken = &refusal{
		outcome: metrics.NoToken, status: http.StatusUnauthorized, code: "unauthorized",
		message: "The token is not where this service looks for one; send it as Authorization: Bearer <token>. The operator can add a header, or Basic credentials, with token_from.",
	}
	errTokenInURL     = badRequest(tokenInURL)
	errTokenOnlyInURL = &refusal{outcome: metrics.NoToken, status: http.StatusUnauthorized, code: "unauthorized", message: tokenInURL}
)

// checkTokens refuses a request whose tokens cannot be kept from the upstream,
// or told apart. A URL is not repaired, since the server keeps copies of it.
func (v *visit) checkTokens(found survey) error {
	if found.strayInHeader && errors.Is(v.failure, errNoToken) {
		v.failure = errMisplacedToken
	}
	switch {
	case errors.Is(v.failure, errTwoAuthorizations), errors.Is(v.failure, errTwoTokens):
		return v.failure
	case found.strayInURL && v.failure != nil:
		return errTokenOnlyInURL
	case found.strayInURL:
		return errTokenInURL
	}
	return nil
}

// holdsToken reports whether a whole token of ours stands anywhere in text, also
// percent-encoded or in Basic credentials.
func (p *Policy) holdsToken(text string) bool {
	if len(text) < core.TokenLength {
		return false
	}
	for range 3 { // a URL in a URL is encoded twice
		if holdsOpaqueToken(text) || p.holdsAssertion(text) {
			return true
		}
		if !strings.Contains(text, "%") {
			break
		}
		text = unescape(text)
	}
	decoded := basicCredentials(text)
	return decoded != "" && p.holdsToken(decoded)
}

// holdsOpaqueToken wants a token to end where it should: our prefixes occur by
// chance in other people's base64.
func holdsOpaqueToken(text string) bool {
	const underscore = len(core.PrefixAPIKey) - 1
	for start := 0; start+core.TokenLength <= len(text); start++ {
		skipped := strings.IndexByte(text[start+underscore:], '_')
		if skipped < 0 {
			break
		}
		start += skipped
		if !hasOurPrefix(text[start:]) {
			continue
		}
		run, startsWord := base64Run(text[start:]), start == 0 || fold(text[start-1]) == '-'
		if len(run) == core.TokenLength || len(run) > core.TokenLength && startsWord && fold(run[core.TokenLength]) == '-' {
			return true
		}
	}
	return false
}

func base64Run(text string) string {
	for i := range len(text) {
		if c := text[i]; fold(c) == '-' && c != '-' && c != '_' {
			return text[:i]
		}
	}
	return text
}

// holdsAssertion finds the JWTs that agents trade for access tokens. The
// application may sign others under the same issuer.
func (p *Policy) holdsAssertion(text string) bool {
	for {
		start := strings.Index(text, signedByES256)
		if start < 0 {
			return false
		}
		header := base64Run(text[start:])
		text = strings.TrimPrefix(text[start+len(header):], ".")
		var read struct{ Typ, Iss string }
		for _, segment := range []string{header, base64Run(text)} {
			decoded, _ := base64.RawURLEncoding.DecodeString(segment)
			_ = json.Unmarshal(decoded, &read) // what is no JWT is not ours
		}
		if read.Typ == "oauth-id-jag+jwt" && read.Iss == p.cfg.PublicURL {
			return true
		}
	}
}

// removeTokens removes the values and cookies that hold a token of ours, outside
// the places for one. Those the rules may look at.
func (p *Policy) removeTokens(header http.Header) {
	for name, values := range header {
		if name == "Authorization" || slices.Contains(p.tokenHeaders, name) || !slices.ContainsFunc(values, p.holdsToken) {
			continue
		}
		if name == "Cookie" {
			cookies := slices.DeleteFunc(strings.Split(strings.Join(values, "; "), ";"), p.holdsToken)
			values = []string{strings.TrimSpace(strings.Join(cookies, ";"))}
		}
		header[name] = slices.DeleteFunc(slices.Clone(values), func(value string) bool { return value == "" || p.holdsToken(value) })
		if len(header[name]) == 0 {
			delete(header, name)
		}
	}
}

// removeOfferedTokens clears the places for a token, where they hold ours.
func (p *Policy) removeOfferedTokens(header http.Header) {
	if p.offersToken(nil, header["Authorization"]) {
		delete(header, "Authorization")
	}
	for _, name := range p.tokenHeaders {
		if p.offersToken(nil, header[name]) {
			delete(header, name)
		}
	}
}

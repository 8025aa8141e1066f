package edge

import (
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"slices"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
)

var (
	errTwoAuthorizations = badRequest("The request has more than one Authorization header; send one.")
	errTwoTokens         = badRequest("The request has two different tokens; send one.")
	errNotOurToken       = invalidToken("This is not an access token or API key of this service; see /auth.md for how to get one.")
)

// tokenOf returns the hash of the token in a request's headers.
func (p *Policy) tokenOf(header http.Header) (core.Digest, error) {
	return p.tokenIn(header, header["Authorization"])
}

func (p *Policy) tokenIn(header http.Header, authorization []string) (core.Digest, error) {
	if len(authorization) > 1 {
		return core.Digest{}, errTwoAuthorizations
	}
	var token string
	if len(authorization) == 1 {
		token, _ = cutScheme(authorization[0], "Bearer ")
	}
	for _, word := range p.inFurtherPlaces(header, authorization) {
		switch {
		case !hasOurPrefix(word), hasOurPrefix(token) && len(word) != core.TokenLength: // a user may be called agt_smith
		case hasOurPrefix(token) && len(token) == core.TokenLength && word != token:
			return core.Digest{}, errTwoTokens
		default:
			token = word
		}
	}
	var fixed [core.TokenLength]byte // on the stack, unlike a conversion
	switch {
	case token == "" && slices.ContainsFunc(authorization, p.holdsToken):
		return core.Digest{}, errMisplacedToken
	case token == "":
		return core.Digest{}, errNoToken
	case !opensAPI(token):
		return core.Digest{}, errNotOurToken
	case len(token) != len(fixed):
		return core.Digest{}, errDeadToken
	}
	copy(fixed[:], token)
	return sha256.Sum256(fixed[:]), nil
}

// inFurtherPlaces returns what stands in the places of token_from.
func (p *Policy) inFurtherPlaces(header http.Header, authorization []string) (words []string) {
	if p.cfg.TokenFrom.Basic && len(authorization) > 0 {
		if user, password, _ := strings.Cut(basicCredentials(authorization[0]), ":"); user != "" || password != "" {
			words = append(words, strings.TrimSpace(user), strings.TrimSpace(password))
		}
	}
	for _, name := range p.tokenHeaders {
		for _, value := range header[name] {
			words = append(words, lastWord(value))
		}
	}
	return words
}

func cutScheme(value, scheme string) (credentials string, ok bool) {
	if len(value) < len(scheme) || !strings.EqualFold(value[:len(scheme)], scheme) {
		return "", false
	}
	return strings.TrimSpace(value[len(scheme):]), true
}

// basicCredentials decodes as much as the laxest server would, or returns "".
func basicCredentials(value string) string {
	encoded, ok := cutScheme(value, "Basic")
	if !ok {
		return ""
	}
	decoded, _ := base64.RawStdEncoding.DecodeString(strings.Map(func(c rune) rune {
		if c == '+' || c == '/' || c < 0x80 && fold(byte(c)) != '-' {
			return c
		}
		return -1
	}, encoded))
	return string(decoded)
}

func lastWord(value string) string { return value[strings.LastIndexAny(value, " \t")+1:] }

func opensAPI(token string) bool {
	return strings.HasPrefix(token, core.PrefixAccessToken) || strings.HasPrefix(token, core.PrefixAPIKey)
}

func hasOurPrefix(token string) bool {
	return opensAPI(token) || strings.HasPrefix(token, core.PrefixRefreshToken) || strings.HasPrefix(token, core.PrefixClaimToken)
}

// offersToken reports whether a request means to be an agent's. Where a token
// belongs, our prefix is enough, so that a mistyped one gets our answer.
func (p *Policy) offersToken(header http.Header, authorization []string) bool {
	for _, name := range p.tokenHeaders {
		if slices.ContainsFunc(header[name], func(value string) bool { return hasOurPrefix(lastWord(value)) }) {
			return true
		}
	}
	for _, value := range authorization {
		for word := range strings.FieldsFuncSeq(value, func(c rune) bool { return strings.ContainsRune(" \t,=\"", c) }) {
			if hasOurPrefix(word) {
				return true
			}
		}
	}
	return slices.ContainsFunc(authorization, p.holdsToken)
}

package edge

import (
	"crypto/sha256"
	"net/http"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
)

const bearerScheme = "Bearer "

// carriesOurToken looks for our prefixes under any scheme, and in every value.
func carriesOurToken(header http.Header) bool {
	for _, value := range header["Authorization"] {
		for word := range strings.FieldsFuncSeq(value, func(c rune) bool { return strings.ContainsRune(" \t,=\"", c) }) {
			if opensAPI(word) || strings.HasPrefix(word, core.PrefixRefreshToken) || strings.HasPrefix(word, core.PrefixClaimToken) {
				return true
			}
		}
	}
	return false
}

func opensAPI(token string) bool {
	return strings.HasPrefix(token, core.PrefixAccessToken) || strings.HasPrefix(token, core.PrefixAPIKey)
}

// bearerToken returns the hash of the request's token, if it looks like ours.
func bearerToken(header http.Header) (core.Digest, error) {
	var value string
	if values := header["Authorization"]; len(values) > 0 {
		value = values[0]
	}
	if len(value) < len(bearerScheme) || !strings.EqualFold(value[:len(bearerScheme)], bearerScheme) {
		return core.Digest{}, errNoToken
	}
	token := strings.TrimSpace(value[len(bearerScheme):])
	if !opensAPI(token) {
		return core.Digest{}, invalidToken("This is not an access token or API key of this service; see /auth.md for how to get one.")
	}
	var fixed [core.TokenLength]byte // on the stack, unlike a conversion
	if len(token) != len(fixed) {
		return core.Digest{}, errDeadToken
	}
	copy(fixed[:], token)
	return sha256.Sum256(fixed[:]), nil
}

package tokens

import (
	"encoding/base64"
	"slices"
	"strings"
	"time"
)

const maxTokenLength = 16 << 10

var base64URL = base64.RawURLEncoding.Strict()

// compact is a JWS in compact form, decoded and not yet trusted.
type compact struct {
	header, claims *object
	// signed is the bytes that signature covers.
	signed, signature []byte
}

// token is a [compact] with the members that all kinds share.
type token struct {
	compact
	algorithm           algorithm
	keyID               string
	issuer, subject, id string
	audience            []string
	issuedAt, expiresAt time.Time
}

// Issuer returns a token's iss without verifying anything, or "" if it cannot
// be read. It serves only to choose who should verify the token.
func Issuer(token string) string {
	parts, err := parseCompact(token)
	if err != nil {
		return ""
	}
	return parts.claims.text("iss", maxURLLength)
}

func parseCompact(text string) (compact, error) {
	if len(text) > maxTokenLength {
		return compact{}, refuse(CodeInvalidRequest, "The token is longer than %d bytes; ask the provider for a smaller one.", maxTokenLength)
	}
	text = strings.TrimSpace(text)
	parts, ok := decodeParts(text)
	if !ok {
		return compact{}, refuse(CodeInvalidRequest, "The token is not a compact JWT; send three unpadded base64url parts joined by dots.")
	}
	header, err := parseObject(parts[0])
	if err != nil {
		return compact{}, refuse(CodeInvalidRequest, "The token's header %v; send the JWT as the provider issued it.", err)
	}
	claims, err := parseObject(parts[1])
	if err != nil {
		return compact{}, refuse(CodeInvalidRequest, "The token's payload %v; send the JWT as the provider issued it.", err)
	}
	signed := []byte(text[:strings.LastIndexByte(text, '.')])
	return compact{header: header, claims: claims, signed: signed, signature: parts[2]}, nil
}

func decodeParts(text string) (parts [3][]byte, ok bool) {
	// Even strict base64 skips line breaks.
	if strings.Count(text, ".") != len(parts)-1 || strings.ContainsAny(text, "\r\n") {
		return parts, false
	}
	for i, encoded := range strings.Split(text, ".") {
		var err error
		if parts[i], err = base64URL.DecodeString(encoded); err != nil {
			return parts, false
		}
	}
	return parts, true
}

// parseToken makes the checks of form that all kinds of token share.
func parseToken(text string, k kind, now time.Time) (*token, error) {
	parts, err := parseCompact(text)
	if err != nil {
		return nil, err
	}
	t := &token{compact: parts}
	if err := t.readHeader(k); err != nil {
		return nil, err
	}
	if err := t.readClaims(k, now); err != nil {
		return nil, err
	}
	return t, nil
}

func (t *token) readHeader(k kind) error {
	header := t.header
	// typ is a media type: RFC 7515 lets it have any case, and this prefix.
	if !slices.Contains(k.types, strings.TrimPrefix(strings.ToLower(header.text("typ", maxIDLength)), "application/")) {
		header.fail("The token's typ header is not %s; send a token of that kind here.", k.types[0])
	}
	if header.has("crit") {
		header.fail("The token has a crit header, and no extension is supported; ask the provider for one without it.")
	}
	t.algorithm = algorithmNamed(header.text("alg", maxIDLength))
	t.keyID = header.text("kid", maxIDLength)
	return header.err
}

func (t *token) readClaims(k kind, now time.Time) error {
	claims := t.claims
	claims.require(k.required...)
	t.issuer = claims.text("iss", maxURLLength)
	t.subject = claims.text("sub", k.maxSubject)
	t.id = claims.text("jti", maxIDLength)
	t.audience = claims.textOrList("aud", maxURLLength)
	t.issuedAt = claims.date("iat")
	t.expiresAt = claims.date("exp")
	if latest := now.Add(ClockSkew); t.issuedAt.After(latest) || claims.date("nbf").After(latest) {
		claims.fail("The token's iat or nbf is more than %.0f seconds ahead; wait, or correct the provider's clock.", ClockSkew.Seconds())
	}
	return claims.err
}

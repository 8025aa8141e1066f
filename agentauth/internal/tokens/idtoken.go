package tokens

import (
	"context"
	"crypto/subtle"
	"slices"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
)

// IDToken is what a verified OpenID Connect ID token says.
type IDToken struct {
	// Email is as the provider sent it, and empty unless verified.
	Email string
	// Unverified is whether the provider said that it is not.
	Unverified bool

	subject string
	login   *config.OIDC
}

// IDToken verifies the ID token of a sign-in, by the keys at jwksURL. The
// message of a refusal is for a person, and gives no cure.
func (v *Verifier) IDToken(ctx context.Context, text, jwksURL, nonce string) (*IDToken, error) {
	login := v.cfg.SignIn.OIDC
	t, err := parseToken(text, kindIDToken, v.now())
	if err != nil {
		return nil, withoutCure(err)
	}
	if t.issuer != login.Issuer {
		return nil, refuse(CodeInvalidIssuer, "its iss is not the configured issuer")
	}
	if _, err := v.checkSignature(ctx, &config.Provider{Issuer: login.Issuer, JWKSURL: jwksURL}, t); err != nil {
		return nil, withoutCure(err)
	}
	claims := t.claims
	party, echoed := claims.text("azp", maxURLLength), claims.text("nonce", maxIDLength)
	id := &IDToken{
		Email:      vouchedEmail(claims, login.EmailClaim, login.TrustEmail),
		Unverified: deniesEmail(claims),
		subject:    t.subject, login: login,
	}
	switch {
	case claims.err != nil:
		return nil, withoutCure(claims.err)
	case !slices.Contains(t.audience, login.ClientID), party != login.ClientID && (party != "" || len(t.audience) > 1):
		return nil, refuse(CodeInvalidAudience, "it was issued to another client")
	case isPast(t.expiresAt, v.now()):
		return nil, refuse(CodeExpired, "it has expired")
	case nonce == "" || subtle.ConstantTimeCompare([]byte(echoed), []byte(nonce)) != 1:
		return nil, refuse(CodeInvalidRequest, "its nonce is not that of this sign-in")
	}
	return id, nil
}

// EmailFrom returns the verified address in an answer of the userinfo endpoint,
// or "". Errors are as for [Verifier.IDToken].
func (t *IDToken) EmailFrom(userinfo []byte) (string, error) {
	claims, err := parseObject(userinfo)
	if err != nil {
		return "", refuse(CodeInvalidRequest, "its userinfo %v", err)
	}
	if claims.text("sub", maxIDLength) != t.subject {
		return "", refuse(CodeInvalidRequest, "its userinfo is about someone else")
	}
	return vouchedEmail(claims, t.login.EmailClaim, t.login.TrustEmail), withoutCure(claims.err)
}

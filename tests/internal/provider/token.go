package provider

import (
	"crypto/rand"
	"encoding/json"
	"maps"
	"time"
)

const (
	// RevokedEvent is the event that ends a delegation.
	RevokedEvent = "https://schemas.workos.com/events/agent/auth/identity/assertion/revoked"
	// Platform is the agent_platform of every ID-JAG.
	Platform = "example-agent"
)

// User is a person as the provider knows them.
type User struct {
	Subject string
	Email   string
}

// Change alters a token before it is signed.
type Change func(*draft)

type draft struct {
	header Object
	claims Object
	key    *Key
}

// Claim sets a claim.
func Claim(name string, value any) Change {
	return func(d *draft) { d.claims[name] = value }
}

// At sets a time claim, relative to the moment of signing.
func At(name string, fromNow time.Duration) Change {
	return func(d *draft) { d.claims[name] = time.Now().Add(fromNow).Unix() }
}

// Without removes claims.
func Without(names ...string) Change {
	return func(d *draft) {
		for _, name := range names {
			delete(d.claims, name)
		}
	}
}

// Header sets a header parameter, or removes it when value is nil.
func Header(name string, value any) Change {
	return func(d *draft) { d.header[name] = value }
}

// SignedBy signs with another key than the provider's current one.
func SignedBy(key *Key) Change {
	return func(d *draft) { d.key = key }
}

// IDJAG returns an ID-JAG that lasts five minutes, for a user who has just
// signed in and whose address is verified.
func (p *Provider) IDJAG(audience string, user User, changes ...Change) string {
	now := time.Now()
	return p.mint("oauth-id-jag+jwt", audience, user, changes, Object{
		"exp":            now.Add(5 * time.Minute).Unix(),
		"auth_time":      now.Unix(),
		"client_id":      p.Issuer,
		"email":          user.Email,
		"email_verified": true,
		"agent_platform": Platform,
	})
}

// Logout returns a logout token that revokes the user's delegation.
func (p *Provider) Logout(audience string, user User, changes ...Change) string {
	return p.mint("logout+jwt", audience, user, changes, Object{"events": Object{RevokedEvent: Object{}}})
}

// Event returns a Security Event Token that revokes the user's delegation.
func (p *Provider) Event(audience string, user User, changes ...Change) string {
	return p.mint("secevent+jwt", audience, user, changes, Object{"events": Object{RevokedEvent: Object{}}})
}

// ClientAssertion returns a JWT by which an OAuth client that publishes the
// provider's keys authenticates.
func (p *Provider) ClientAssertion(audience, clientID string, changes ...Change) string {
	own := []Change{Claim("iss", clientID), At("exp", 5*time.Minute)}
	return p.mint("JWT", audience, User{Subject: clientID}, append(own, changes...), Object{})
}

func (p *Provider) mint(typ, audience string, user User, changes []Change, claims Object) string {
	maps.Copy(claims, Object{
		"iss": p.Issuer, "sub": user.Subject, "aud": audience, "jti": rand.Text(), "iat": time.Now().Unix(),
	})
	d := draft{header: Object{}, claims: claims, key: p.Keys()[0]}
	for _, change := range changes {
		change(&d)
	}
	header := Object{"typ": typ, "alg": d.key.algorithm, "kid": d.key.id}
	maps.Copy(header, d.header)
	maps.DeleteFunc(header, func(_ string, value any) bool { return value == nil })

	input := encode(must(json.Marshal(header))) + "." + encode(must(json.Marshal(d.claims)))
	return input + "." + encode(d.key.sign([]byte(input)))
}

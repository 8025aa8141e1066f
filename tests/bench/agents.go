package main

import (
	"crypto/sha256"
	"encoding/base32"
	"encoding/binary"
	"fmt"
	"strconv"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

// Records belong to a public_url and name their issuer, so a store can be kept
// only if neither holds a port. Both are just names: nothing connects to them.
const (
	publicURL = "http://api.localhost"
	issuer    = "http://idp.localhost"
)

// Everything about a seeded agent follows from its number. Go and Lua read
// these formats alike, so wrk can make any token without holding a list.
const (
	tokenFormat        = "agt_seededseededseededseededseededseed%09d"
	unknownTokenFormat = "agt_unknownunknownunknownunknownunknow%09d"
	emailFormat        = "user%09d@example.com"
	maxAgents          = 1_000_000_000
)

// seededLifetime is long, so that a kept store stays usable.
const seededLifetime = 3650 * 24 * time.Hour

var (
	seededScopes = []string{"api.read", "api.write"}
	idEncoding   = base32.NewEncoding("0123456789abcdefghjkmnpqrstvwxyz").WithPadding(base32.NoPadding)
)

// agent is the number of a seeded registration, which has a user of its own.
type agent int

func (a agent) token() string { return fmt.Sprintf(tokenFormat, a) }
func (a agent) email() string { return fmt.Sprintf(emailFormat, a) }

func (a agent) user() provider.User {
	return provider.User{Subject: fmt.Sprintf("%.12x", hash("subject", strconv.Itoa(int(a)))), Email: a.email()}
}

// id has the form of the gateway's ids: a time, and then scattered bytes.
func (a agent) id(prefix string, at storage.Instant) string {
	id := binary.BigEndian.AppendUint64(nil, uint64(at)<<16)[:6]
	return prefix + idEncoding.EncodeToString(append(id, hash(prefix, strconv.Itoa(int(a)))[:10]...))
}

// register writes what the gateway keeps of an accepted ID-JAG, less the replay
// record, which is swept within minutes.
func (a agent) register(tx storage.Tx, at storage.Instant) error {
	user := &storage.User{ID: a.id("usr_", at), Email: a.email(), CreatedAt: at}
	reg := &storage.Registration{
		ID: a.id("reg_", at), Flow: storage.FlowProvider, Status: storage.StatusVerified, Type: "agent-provider",
		UserID: user.ID, Email: user.Email, Scopes: seededScopes,
		Issuer: issuer, Subject: a.user().Subject, Platform: provider.Platform, CreatedAt: at, LinkedAt: at, Vouched: true,
	}
	if err := storage.Users.Put(tx, user.ID, user); err != nil {
		return err
	}
	if err := storage.Registrations.Put(tx, reg.ID, reg); err != nil {
		return err
	}
	subject := &storage.Subject{RegistrationID: reg.ID, Assertions: storage.Window{Count: 1, EndsAt: at.Add(time.Hour)}}
	if err := storage.Subjects.Put(tx, hash(issuer, reg.Subject), subject); err != nil {
		return err
	}
	if err := putToken(tx, a.token(), reg.ID, at.Add(seededLifetime)); err != nil {
		return err
	}
	return putEvents(tx, reg)
}

func putToken(tx storage.Tx, token, registrationID string, end storage.Instant) error {
	return storage.Secrets.Put(tx, tokenKey(token), &storage.Secret{
		Kind: storage.AccessToken, RegistrationID: registrationID, ExpiresAt: end, DropAt: end,
		Scopes: seededScopes, Platform: provider.Platform,
	})
}

func putEvents(tx storage.Tx, reg *storage.Registration) error {
	event := &storage.Event{
		ID: uint64(reg.CreatedAt.Time().UnixMicro()), Name: "registration.created", Dialect: "v0.1", IP: "127.0.0.1",
		RegistrationID: reg.ID, RegistrationType: reg.Type, Flow: reg.Flow,
		UserID: reg.UserID, Email: reg.Email, Issuer: reg.Issuer, Subject: reg.Subject, Platform: reg.Platform,
	}
	if err := storage.Events.Put(tx, storage.NumberKey(event.ID), event); err != nil {
		return err
	}
	event.ID, event.Name, event.TokenKind = event.ID+1, "token.issued", storage.AccessToken
	return storage.Events.Put(tx, storage.NumberKey(event.ID), event)
}

func tokenKey(token string) string {
	sum := sha256.Sum256([]byte(token))
	return string(sum[:])
}

// hash joins parts as the gateway does for the key of a subject.
func hash(parts ...string) string {
	var joined []byte
	for _, part := range parts {
		joined = append(binary.AppendUvarint(joined, uint64(len(part))), part...)
	}
	sum := sha256.Sum256(joined)
	return string(sum[:])
}

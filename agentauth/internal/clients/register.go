package clients

import (
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"slices"
	"strings"

	"github.com/fxamacker/cbor/v2"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
)

const (
	registeredPrefix = "agc_"
	maxIDBytes       = 2048
	maxRedirects     = 32
	nonceBytes       = 9
)

var (
	base64URL        = base64.RawURLEncoding.Strict()
	errNotRegistered = refuse(CodeInvalidClient, "The client_id is unknown; the client must register again, or use an id from this service's operator.")
)

// Registration is the answer of RFC 7591.
type Registration struct {
	ID              string `json:"client_id"`
	IssuedAt        int64  `json:"client_id_issued_at"`
	Secret          string `json:"client_secret,omitempty"`
	SecretExpiresAt *int64 `json:"client_secret_expires_at,omitempty"`
	metadata
	GrantTypes    []string `json:"grant_types"`
	ResponseTypes []string `json:"response_types"`
}

// record is all that is known of a client that registered itself, and is its
// id. It needs no signature: whoever makes one up gets what registering would
// have given them, and whoever alters one has another client's id. But it is
// input, to be checked at each use.
type record struct {
	metadata
	SecretHash []byte `cbor:"6,keyasint,omitempty"`
	// Nonce tells apart two installations of one program.
	Nonce []byte `cbor:"7,keyasint"`
}

// Register answers a request for dynamic registration.
func (r *Registry) Register(body []byte) (*Registration, error) {
	asked, err := decodeObject[metadata](body)
	if err != nil {
		return nil, refuseMetadata(err)
	}
	answer := &Registration{
		IssuedAt:      r.now().Unix(),
		GrantTypes:    []string{protocol.GrantAuthorizationCode, protocol.GrantRefreshToken},
		ResponseTypes: []string{"code"},
	}
	rec := record{Nonce: make([]byte, nonceBytes)}
	rand.Read(rec.Nonce)
	rec.Name, rec.AuthMethod = protocol.AgentName(asked.Name), cmp.Or(asked.AuthMethod, protocol.AuthSecretBasic)
	switch rec.AuthMethod {
	case protocol.AuthSecretBasic, protocol.AuthSecretPost:
		answer.Secret, answer.SecretExpiresAt = rand.Text()+rand.Text(), new(int64)
		rec.SecretHash = hashSecret(answer.Secret)
	case protocol.AuthPrivateKeyJWT:
		if rec.KeysURL = asked.KeysURL; rec.KeysURL == "" {
			rec.Keys = asked.Keys
		}
	}
	if _, err := rec.toClient("", r.cfg.PublicURL); err != nil {
		return nil, refuseMetadata(err)
	}
	if err := rec.addRedirects(asked.RedirectURIs, r.redirectHosts()); err != nil {
		return nil, err
	}
	answer.ID, answer.metadata = rec.id(), rec.metadata
	return answer, nil
}

func refuseMetadata(cause error) error {
	return refuse(CodeInvalidMetadata, "The client's metadata is not usable, since %v; correct it, and register again.", cause)
}

// addRedirects adds the usable URIs that fit into an id.
func (rec *record) addRedirects(uris, hosts []string) error {
	usable, flaw := usableRedirects(uris, hosts)
	for _, redirect := range usable[:min(len(usable), maxRedirects)] {
		rec.RedirectURIs = append(rec.RedirectURIs, redirect.String())
		if len(rec.id()) > maxIDBytes {
			rec.RedirectURIs = rec.RedirectURIs[:len(rec.RedirectURIs)-1]
		}
	}
	switch {
	case len(rec.RedirectURIs) > 0:
		return nil
	case len(usable) > 0:
		return refuse(CodeInvalidMetadata, "The client's metadata is too large; shorten its redirect URI, or send jwks_uri in place of jwks.")
	case flaw != nil:
		return refuse(CodeInvalidRedirect, "No redirect URI is usable, and the first %v; register one that this service accepts.", flaw)
	default:
		return refuse(CodeInvalidRedirect, "The client has no redirect_uris; register at least one.")
	}
}

func (rec *record) id() string {
	data, _ := cbor.Marshal(rec) // strings and bytes always encode
	return encodeID(data)
}

// encodeID adds a checksum, so that a mangled id is unknown and not another client.
func encodeID(data []byte) string {
	return registeredPrefix + base64URL.EncodeToString(binary.BigEndian.AppendUint32(slices.Clip(data), crc32.ChecksumIEEE(data)))
}

func parseID(id string) (rec record, ok bool) {
	// Even strict base64 skips line breaks.
	if len(id) > maxIDBytes || strings.ContainsAny(id, "\r\n") {
		return rec, false
	}
	data, err := base64URL.DecodeString(strings.TrimPrefix(id, registeredPrefix))
	end := len(data) - crc32.Size
	ok = err == nil && end > 0 && binary.BigEndian.Uint32(data[end:]) == crc32.ChecksumIEEE(data[:end]) &&
		cbor.Unmarshal(data[:end], &rec) == nil
	return rec, ok
}

func (r *Registry) registered(id string) (*Client, error) {
	rec, ok := parseID(id)
	if !ok {
		return nil, errNotRegistered
	}
	client, err := rec.toClient(id, r.cfg.PublicURL)
	if err != nil {
		return nil, errNotRegistered
	}
	client.redirectHosts = r.redirectHosts()
	return client, nil
}

func (rec *record) toClient(id, publicURL string) (*Client, error) {
	client := rec.client(id, Registered)
	switch method := rec.AuthMethod; {
	case method == protocol.AuthNone:
		client.public = true
	case method == protocol.AuthPrivateKeyJWT:
		return client, rec.giveKeys(client, publicURL)
	case (method == protocol.AuthSecretBasic || method == protocol.AuthSecretPost) && len(rec.SecretHash) == sha256.Size:
		client.secretHash = rec.SecretHash
	default:
		return nil, errors.New("its token_endpoint_auth_method is not one from token_endpoint_auth_methods_supported")
	}
	return client, nil
}

package clients

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/tokens"
)

var (
	errNotObject     = errors.New("it is not a JSON object in UTF-8")
	errHostNotListed = errors.New("leads to a host or scheme to which this service sends no codes")
)

// metadata is the members of RFC 7591 that count here, in a document and in a
// registration alike. The integer keys are part of every registered id.
type metadata struct {
	Name         string          `json:"client_name,omitempty" cbor:"1,keyasint,omitempty"`
	RedirectURIs uriList         `json:"redirect_uris" cbor:"2,keyasint"`
	AuthMethod   string          `json:"token_endpoint_auth_method" cbor:"3,keyasint"`
	KeysURL      string          `json:"jwks_uri,omitempty" cbor:"4,keyasint,omitempty"`
	Keys         json.RawMessage `json:"jwks,omitempty" cbor:"5,keyasint,omitempty"`
}

// uriList reads an entry that is no string as "", so that it is one unusable
// URI and does not sink the rest.
type uriList []string

func (l *uriList) UnmarshalJSON(data []byte) error {
	var entries []json.RawMessage
	err := json.Unmarshal(data, &entries)
	*l = make(uriList, len(entries))
	for i, entry := range entries {
		_ = json.Unmarshal(entry, &(*l)[i])
	}
	return err
}

// decodeObject's errors repeat nothing from the data.
func decodeObject[T any](data []byte) (*T, error) {
	var decoded *T
	err := json.Unmarshal(bytes.TrimPrefix(data, []byte("\ufeff")), &decoded)
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && wrong.Field != "" {
		return nil, fmt.Errorf("its %s has the wrong type", strings.TrimPrefix(wrong.Field, "metadata."))
	}
	if err != nil || decoded == nil || !utf8.Valid(data) {
		return nil, errNotObject
	}
	return decoded, nil
}

// client returns what metadata says of a client, but for how it authenticates.
func (m *metadata) client(id string, kind Kind) *Client {
	redirects, _ := usableRedirects(m.RedirectURIs, nil)
	return &Client{ID: id, Kind: kind, Name: protocol.AgentName(m.Name), redirects: redirects}
}

// giveKeys lets a client authenticate by private_key_jwt.
func (m *metadata) giveKeys(client *Client, publicURL string) (err error) {
	switch {
	case m.KeysURL != "":
		if _, err := protocol.ParseFetchURL(m.KeysURL, publicURL); err != nil {
			return fmt.Errorf("its jwks_uri %w", err)
		}
		client.keysURL = m.KeysURL
	case len(m.Keys) > 0:
		if client.keys, err = tokens.ParseClientKeys(m.Keys); err != nil {
			return fmt.Errorf("its jwks is no key set, since %w", err)
		}
		if client.keys.IsEmpty() {
			return errors.New("its jwks holds no public key for signatures")
		}
	default:
		return errors.New("it names private_key_jwt, and has neither jwks_uri nor jwks")
	}
	return nil
}

// usableRedirects returns the distinct URIs that can receive a code, and what
// is wrong with the first that cannot.
func usableRedirects(uris, hosts []string) (usable []protocol.Redirect, flaw error) {
	seen := map[protocol.Redirect]bool{}
	for _, uri := range uris {
		redirect, err := protocol.ParseRedirect(uri)
		switch {
		case err != nil:
			flaw = cmp.Or(flaw, err)
		case !redirect.IsAmong(hosts):
			flaw = cmp.Or(flaw, errHostNotListed)
		case !seen[redirect]:
			usable, seen[redirect] = append(usable, redirect), true
		}
	}
	return usable, flaw
}

package clients

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"slices"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
)

const maxDocumentBytes = 16 << 10

// document is a Client ID Metadata Document.
type document struct {
	metadata
	ID          string          `json:"client_id"`
	AuthMethods []string        `json:"token_endpoint_auth_methods_supported"`
	Secret      json.RawMessage `json:"client_secret"`
}

func (r *Registry) documented(ctx context.Context, asker Asker, id string) (*Client, error) {
	location, err := protocol.ParseDocumentURL(id, r.cfg.PublicURL)
	if err != nil {
		return nil, refuse(CodeInvalidClient, "The client_id %v; it must be the https URL of the client's metadata document.", err)
	}
	held, err := r.documentAt(id).get(ctx, asker)
	if err != nil {
		return nil, err
	}
	client := *held // which outlives this configuration
	client.DocumentHost, client.redirectHosts = hostOf(location), r.redirectHosts()
	return &client, nil
}

func (r *Registry) documentAt(id string) source[Client] {
	return source[Client]{
		registry: r, shelf: &r.memory.documents, what: "metadata document", clientID: id, url: id, limit: maxDocumentBytes,
		parse: func(data []byte) (*Client, error) { return parseDocument(data, id, r.cfg.PublicURL) },
	}
}

func parseDocument(data []byte, id, publicURL string) (*Client, error) {
	d, err := decodeObject[document](data)
	switch {
	case err != nil:
		return nil, err
	case d.ID != id:
		return nil, errors.New("its client_id is not its own URL, byte for byte")
	case len(d.Secret) > 0 && string(d.Secret) != "null":
		return nil, errors.New("it holds a client_secret, which anyone can read")
	}
	methods := d.AuthMethods
	if d.AuthMethod != "" || len(methods) == 0 {
		methods = append(methods, cmp.Or(d.AuthMethod, protocol.AuthNone))
	}
	client := d.client(id, Documented)
	client.public = slices.Contains(methods, protocol.AuthNone)
	signs := slices.Contains(methods, protocol.AuthPrivateKeyJWT)
	if !client.public && !signs || d.AuthMethod == protocol.AuthSecretBasic || d.AuthMethod == protocol.AuthSecretPost {
		return nil, errors.New("its token_endpoint_auth_method is neither none nor private_key_jwt")
	}
	if signs {
		if err := d.giveKeys(client, publicURL); err != nil && !client.public {
			return nil, err
		}
	}
	return client, nil
}

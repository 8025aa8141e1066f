// Package discovery writes the documents that tell an agent how to register,
// and the catalogue that tells it what to call. All of them follow from the
// configuration, and name only what is switched on.
package discovery

import (
	"encoding/json"
	"fmt"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
)

// Documents holds a site's finished documents. Callers must not change the bytes.
type Documents struct {
	resources map[string][]byte
	server    []byte
	authMD    []byte
}

// New writes the documents for cfg. The notes are the operator's own
// Markdown, which /auth.md shows as it is.
func New(cfg *config.Config, notes string) (*Documents, error) {
	on := offerOf(cfg)
	documents := &Documents{resources: map[string][]byte{}}
	var err error
	for _, path := range append([]string{""}, cfg.Resources...) {
		if documents.resources[path], err = encode(describeResource(cfg, path)); err != nil {
			return nil, err
		}
	}
	if documents.server, err = encode(describeServer(cfg, on)); err != nil {
		return nil, err
	}
	if documents.authMD, err = writeAuthMD(cfg, on, notes); err != nil {
		return nil, err
	}
	return documents, nil
}

// ProtectedResource returns the RFC 9728 metadata of the resource at path ("" for
// the root), and whether there is such a resource.
func (d *Documents) ProtectedResource(path string) ([]byte, bool) {
	body, ok := d.resources[path]
	return body, ok
}

// AuthorizationServer returns the RFC 8414 metadata.
func (d *Documents) AuthorizationServer() []byte { return d.server }

// AuthMD returns /auth.md.
func (d *Documents) AuthMD() []byte { return d.authMD }

func encode[T resourceMetadata | serverMetadata](metadata T) ([]byte, error) {
	body, err := json.MarshalIndent(metadata, "", "  ")
	if err != nil {
		return nil, fmt.Errorf("encoding discovery metadata: %w", err)
	}
	return append(body, '\n'), nil
}

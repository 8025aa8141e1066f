package clients

import (
	"crypto/sha256"
	"fmt"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// A longer id is stored as its hash, since each audit event repeats it.
const maxStoredID = 256

// Agent returns the client as registrations and events name it.
func (c *Client) Agent() storage.Agent {
	agent := storage.Agent{ClientID: c.ID, Name: c.Name, Configured: c.Kind == Configured && c.Name != ""}
	if len(c.ID) > maxStoredID {
		agent.ClientID = fmt.Sprintf("sha256 %x", sha256.Sum256([]byte(c.ID))) // no id holds a space
	}
	return agent
}

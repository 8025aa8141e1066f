// Package clients knows OAuth's clients: who a client_id is, where its codes
// may go, and whether a request comes from it. A client is configured, or
// described by a metadata document, or has registered itself. None is stored.
package clients

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/outbound"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/tokens"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// The codes of an [Error].
const (
	CodeInvalidClient   = "invalid_client"
	CodeInvalidRedirect = "invalid_redirect_uri"
	CodeInvalidMetadata = "invalid_client_metadata"
	CodeUnavailable     = "temporarily_unavailable"
)

// Error is every error that this package returns.
type Error struct {
	// Code is OAuth's name for it.
	Code string
	// Message gives the cause and the cure. It repeats nothing from the client.
	Message string
}

func (e *Error) Error() string { return e.Code + ": " + e.Message }

func refuse(code, format string, args ...any) error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

// Kind is how a client is known.
type Kind int

// The kinds of client.
const (
	Configured Kind = iota + 1
	Documented
	Registered
)

// Client is an OAuth client.
type Client struct {
	ID   string
	Kind Kind
	// Name is one line of text. Unless the client is configured, it is the
	// client's own claim, and may be empty.
	Name string
	// DocumentHost is the host that vouches for a documented client.
	DocumentHost string

	redirects     []protocol.Redirect
	redirectHosts []string

	// The ways in which it may authenticate.
	public     bool
	secretHash []byte
	keys       *tokens.ClientKeys
	keysURL    string
}

// Agent returns the client as registrations and events name it.
func (c *Client) Agent() storage.Agent {
	return storage.Agent{ClientID: protocol.StoredClientID(c.ID), Name: c.Name, Configured: c.Kind == Configured && c.Name != ""}
}

// Redirect returns where the client's code goes, if uri is one of its own. A
// client with only one may leave it out.
func (c *Client) Redirect(uri string) (protocol.Redirect, error) {
	if uri == "" && len(c.redirects) == 1 {
		uri = c.redirects[0].String()
	}
	redirect, err := protocol.ParseRedirect(uri)
	switch {
	case len(c.redirects) == 0:
		err = refuse(CodeInvalidRedirect, "The client has no usable redirect URI; it must register one before it can ask for a code.")
	case uri == "":
		err = refuse(CodeInvalidRedirect, "The request has no redirect_uri, and the client has several; it must name one.")
	case err != nil:
		err = refuse(CodeInvalidRedirect, "The redirect_uri %v; the client must send one that it registered.", err)
	case !slices.ContainsFunc(c.redirects, redirect.Matches):
		err = refuse(CodeInvalidRedirect, "The redirect_uri is not one of the client's; it must send one exactly as it registered it.")
	case !redirect.IsAmong(c.redirectHosts):
		err = refuse(CodeInvalidRedirect, "The redirect_uri %v; ask its operator to add it to redirect_hosts.", errHostNotListed)
	default:
		return redirect, nil
	}
	return protocol.Redirect{}, err
}

// Registry finds the clients of one configuration. It is safe for concurrent use.
type Registry struct {
	cfg    *config.Config
	memory *Memory
	http   *http.Client
	now    func() time.Time
	log    *slog.Logger
}

// NewRegistry returns the registry of cfg, whose secrets are expanded.
func NewRegistry(cfg *config.Config, memory *Memory, now func() time.Time, log *slog.Logger) *Registry {
	client := outbound.NewGuardedClient(outbound.FetchTimeout, outbound.IsLoopbackURL(cfg.PublicURL))
	return &Registry{cfg: cfg, memory: memory, http: client, now: now, log: log}
}

// Lookup returns the client with an id.
func (r *Registry) Lookup(ctx context.Context, asker Asker, id string) (*Client, error) {
	open := r.cfg.AuthorizationCode != nil
	switch configured := r.cfg.Client(id); {
	case id == "":
		return nil, refuse(CodeInvalidClient, "The request names no client; send client_id.")
	case configured != nil:
		return newConfigured(configured), nil
	case strings.Contains(id, "://") && (open || r.isListed(id)):
		return r.documented(ctx, asker, id)
	case strings.HasPrefix(id, registeredPrefix) && open:
		return r.registered(id)
	case open:
		return nil, errNotRegistered
	default:
		return nil, errWrongSecret
	}
}

// isListed reports whether a provider's client_ids holds an id.
func (r *Registry) isListed(id string) bool {
	return slices.ContainsFunc(r.cfg.Providers, func(p config.Provider) bool { return slices.Contains(p.ClientIDs, id) })
}

func (r *Registry) redirectHosts() []string {
	if r.cfg.AuthorizationCode == nil {
		return nil
	}
	return r.cfg.AuthorizationCode.RedirectHosts
}

func newConfigured(c *config.Client) *Client {
	client := &Client{ID: c.ID, Kind: Configured, Name: cmp.Or(c.Name, protocol.AgentName(c.ID)), public: c.Secret == ""}
	if !client.public {
		client.secretHash = hashSecret(c.Secret)
	}
	client.redirects, _ = usableRedirects(c.Redirects(), nil)
	return client
}

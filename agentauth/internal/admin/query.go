package admin

import (
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/internal/adminapi"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

const followInterval = 250 * time.Millisecond

var statuses = []storage.Status{
	storage.StatusPending, storage.StatusAnonymous, storage.StatusClaimed,
	storage.StatusVerified, storage.StatusRevoked, storage.StatusExpired,
}

// list reads a page at a time, so a slow client holds no transaction.
func (a *API) list(out *stream, r *http.Request) error {
	params := r.URL.Query()
	q := core.ListQuery{User: params.Get("user"), Issuer: params.Get("provider"), Status: storage.Status(params.Get("status")), After: params.Get("after")}
	if q.Status != "" && !slices.Contains(statuses, q.Status) {
		return invalid("there is no status %.32q; use one of %s", q.Status, statuses)
	}
	left := -1
	if params.Has("limit") {
		if left, _ = strconv.Atoi(params.Get("limit")); left < 1 {
			return invalid("the limit must be a number above 0")
		}
	}
	for {
		page, cursor, err := a.Core.List(r.Context(), q)
		if err != nil {
			return err
		}
		for _, summary := range page {
			err := send(out, registrationOf(summary))
			if left--; err != nil || left == 0 {
				return err
			}
		}
		if q.After = cursor; cursor == "" {
			return out.flush()
		}
	}
}

func (a *API) show(out *stream, r *http.Request) error {
	summary, secrets, err := a.Core.Show(r.Context(), r.PathValue("id"))
	if err != nil {
		return err
	}
	reg := registrationOf(summary)
	for _, secret := range secrets {
		reg.Credentials = append(reg.Credentials, adminapi.Credential{
			Kind: string(secret.Kind), Scopes: secret.Scopes, Resource: secret.Resource, ExpiresAt: secret.ExpiresAt.Time(),
		})
	}
	return send(out, reg)
}

func registrationOf(s core.Summary) adminapi.Registration {
	reg := adminapi.Registration{
		ID: s.ID, Type: s.Type, Status: string(s.Status), Blocked: s.Blocked, UserID: s.UserID, Email: s.Email,
		Scopes: append([]string{}, s.Scopes...), Provider: s.Issuer, Tenant: s.Tenant, Subject: s.Subject, Platform: s.Platform,
		CreatedAt: s.CreatedAt.Time(), ExpiresAt: s.ExpiresAt.Time(), LastUsedAt: s.LastUsedAt.Time(), Agent: agentOf(s.Agent),
	}
	if c := s.Consent; c != nil {
		reg.Consent = &adminapi.Consent{Scopes: c.Terms.Scopes, Resource: c.Terms.Resource, GivenAt: c.GivenAt.Time(), EndsAt: c.Terms.EndsAt.Time()}
	}
	return reg
}

func agentOf(a storage.Agent) adminapi.Agent {
	agent := adminapi.Agent{ClientID: a.ClientID, ClientName: a.Name}
	if a.Configured {
		agent.ClientNameStatus = adminapi.NameConfigured
	} else if a.Name != "" {
		agent.ClientNameStatus = adminapi.NameUnverified
	}
	return agent
}

func (a *API) audit(out *stream, r *http.Request) error {
	follow, err := flag(r, "follow")
	if err != nil {
		return err
	}
	params := r.URL.Query()
	q := core.AuditQuery{RegistrationID: params.Get("registration"), User: params.Get("user")}
	if params.Has("since") {
		if q.Since, err = time.Parse(time.RFC3339, params.Get("since")); err != nil {
			return invalid("since must be an RFC 3339 time, such as 2026-01-02T15:04:05Z")
		}
	}
	for {
		if err := a.drainAudit(out, r, &q); err != nil || !follow {
			return err
		}
		select {
		case <-r.Context().Done():
			return r.Context().Err()
		case <-time.After(followInterval):
		}
	}
}

// drainAudit sends the events that exist, and moves q past them.
func (a *API) drainAudit(out *stream, r *http.Request, q *core.AuditQuery) error {
	for {
		events, cursor, err := a.Core.Audit(r.Context(), *q)
		if err != nil {
			return err
		}
		if cursor == q.After {
			return out.flush()
		}
		for _, event := range events {
			if err := send(out, EventOf(event)); err != nil {
				return err
			}
		}
		q.After = cursor
	}
}

// EventOf returns an event as operators see it, here and in logs.
func EventOf(e *storage.Event) adminapi.Event {
	return adminapi.Event{
		Name: e.Name, Time: e.Time(), RegistrationID: e.RegistrationID, RegistrationType: e.RegistrationType,
		Dialect: e.Dialect, ClientIP: e.IP, UserID: e.UserID, Email: e.Email, Issuer: e.Issuer, Tenant: e.Tenant, Subject: e.Subject,
		Platform: e.Platform, ContextID: e.ContextID, CredentialType: string(e.TokenKind), By: e.By,
		Agent: agentOf(e.Agent), Scope: e.Scope, Resource: e.Resource, EndsAt: e.EndsAt.Time().Truncate(time.Second),
	}
}

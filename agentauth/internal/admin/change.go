package admin

import (
	"context"
	"net/http"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/adminapi"
)

func (a *API) revoke(out *stream, r *http.Request) error {
	target, err := decode[adminapi.Revocation](r)
	if err != nil {
		return err
	}
	ctx := context.WithoutCancel(r.Context()) // half a revocation helps nobody
	var count int
	switch {
	case target.Targets() != 1:
		return invalid("give exactly one of registration_id, user, provider and all")
	case target.RegistrationID != "":
		count, err = a.Core.RevokeRegistration(ctx, target.RegistrationID)
	case target.User != "":
		count, err = a.Core.RevokeUser(ctx, target.User)
	default:
		count, err = a.Core.RevokeAll(ctx, target.Provider, func(count int) { report(out, adminapi.Revoked{Count: count}) })
	}
	if err != nil {
		return err
	}
	return send(out, adminapi.Revoked{Count: count, Done: true})
}

func (a *API) unblock(out *stream, r *http.Request) error {
	target, err := decode[adminapi.Unblock](r)
	if err != nil {
		return err
	}
	if err := a.Core.Unblock(r.Context(), target.RegistrationID); err != nil {
		return err
	}
	return send(out, adminapi.Unblocked(target))
}

func (a *API) rotateKeys(out *stream, r *http.Request) error {
	dropOld, err := flag(r, "drop_old")
	if err != nil {
		return err
	}
	id, err := a.Core.RotateKeys(r.Context(), dropOld)
	if err != nil {
		return err
	}
	return send(out, adminapi.Rotated{KeyID: id})
}

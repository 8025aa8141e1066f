package main

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/adminapi"
)

// operator calls one gateway's admin API, each time about another agent.
type operator struct {
	*bench
	gateway *contender
	calls   int
}

func (b *bench) measureOperator(growth *table, gateways [2]*contender) error {
	operators := [2]*operator{{bench: b, gateway: gateways[0]}, {bench: b, gateway: gateways[1]}}
	lists, err := measureBoth(b, "list", operators, (*operator).list)
	if err != nil {
		return err
	}
	growth.addGrowth("`list --user`, ms", lists, elapsedMillis)
	revocations, err := measureBoth(b, "revoke", operators, (*operator).revokeUser)
	if err != nil {
		return err
	}
	growth.addGrowth("`revoke --user`, ms", revocations, elapsedMillis)

	var inForce [2]sample
	for i, o := range operators {
		if inForce[i], err = o.revokeAll(); err != nil {
			return fmt.Errorf("revoking all: %w", err)
		}
	}
	growth.addSingles("`revoke --all` until a cached token is refused, ms", elapsedMillis(inForce[0]), elapsedMillis(inForce[1]))
	return nil
}

// nextAgent strides through the store, with room for a list and a revocation in
// each round, and for the revocation of all.
func (o *operator) nextAgent() agent {
	o.calls++
	return agent(o.calls * o.gateway.valid.count / (2*(o.rounds+1) + 2))
}

func (o *operator) list() (sample, error) {
	email := o.nextAgent().email()
	return timed(func() error {
		page, err := get(o.ctx, o.gateway.caddy.adminURL(adminapi.Prefix+"registrations?user="+url.QueryEscape(email)))
		if err != nil {
			return err
		}
		var only adminapi.Registration
		if json.Unmarshal(page, &only) != nil || only.Email != email {
			return fmt.Errorf("the list of %s is %.300q", email, page)
		}
		return nil
	})
}

func (o *operator) revokeUser() (sample, error) {
	a := o.nextAgent()
	if err := o.gateway.admits(a); err != nil {
		return sample{}, err
	}
	s, err := timed(func() error {
		revoked, err := o.revoke(adminapi.Revocation{User: a.email()})
		if err == nil && revoked != (adminapi.Revoked{Count: 1, Done: true}) {
			return fmt.Errorf("revoking %s gave %+v", a.email(), revoked)
		}
		return err
	})
	if err != nil {
		return s, err
	}
	return s, o.gateway.refuses(o.gateway.valid.request(a))
}

// revokeAll waits only for the first word of progress, from which on the
// revocation must be in force. It stops the gateway, which would go on to write
// an audit event for each registration.
func (o *operator) revokeAll() (sample, error) {
	defer o.gateway.server.stop()
	a := o.nextAgent()
	if err := o.gateway.admits(a); err != nil {
		return sample{}, err
	}
	return timed(func() error {
		if _, err := o.revoke(adminapi.Revocation{All: true}); err != nil {
			return err
		}
		return o.gateway.refuses(o.gateway.valid.request(a))
	})
}

func (o *operator) revoke(target adminapi.Revocation) (adminapi.Revoked, error) {
	body, err := json.Marshal(target)
	if err != nil {
		return adminapi.Revoked{}, err
	}
	return firstLine[adminapi.Revoked](o.ctx, http.MethodPost, o.gateway.caddy.adminURL(adminapi.Prefix+"revoke"), body)
}

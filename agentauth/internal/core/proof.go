package core

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/address"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/mail"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// ProofRef is a mailed link's token, and the cookie of the browser that brings it.
//
// Anyone can begin a request in a person's name, so a click on its mail must not
// approve it: only the browser that began can use the proof.
type ProofRef struct{ Token, Browser string }

// ProofByCode returns the proof that a mail's code stands for. Its token is made
// from the code and the browser, so one record serves the link and the code.
func ProofByCode(code, browser string) ProofRef {
	code = strings.NewReplacer("-", "", "O", "0", "I", "1", "L", "1").Replace(strings.ToUpper(strings.Join(strings.Fields(code), "")))
	return ProofRef{tokenPrefixes[storage.Link] + base64.RawURLEncoding.EncodeToString([]byte(compoundKey(browser, code))), browser}
}

// newLongCode returns 80 bits in groups of four: too many to guess, with no
// count of tries to keep.
func newLongCode() string {
	var random [10]byte
	_, _ = rand.Read(random[:]) // never fails
	code := strings.ToUpper(idEncoding.EncodeToString(random[:]))
	return code[:4] + "-" + code[4:8] + "-" + code[8:12] + "-" + code[12:]
}

// MailProof mails a link and a code with which one browser can decide about a
// request, whose query it keeps. It does not look at accounts, so it reveals none.
func (c *Core) MailProof(ctx context.Context, caller Caller, a Authorization, query, browser, given string) error {
	email, err := c.claimAddress(given, true)
	if err != nil {
		return err
	}
	code := newLongCode()
	token := ProofByCode(code, browser).Token
	err = c.update(ctx, caller, func(t *txn) error {
		t.saveBriefly(token, storage.Secret{Kind: storage.Proof, Email: email, Spelling: address.Spelling(given), Browser: tokenKey(browser), Request: query})
		event := t.record(EventClaimRequested, nil)
		event.Email, event.Agent = email, a.Agent
		noteTerms(event, storage.Terms{Scopes: a.Scopes, Resource: a.Resource})
		return t.spendMail(email)
	})
	if err != nil {
		return err
	}
	return c.send(ctx, caller, &mail.Message{
		To: email, Link: protocol.Link(c.cfg.PublicURL, c.cfg.OAuthPath+protocol.Authorize, token), BrowserCode: code, ExpiresIn: c.cfg.TTL.Code.Std(),
		Request: &mail.Request{Agent: a.Agent, Receiver: a.Redirect.Receiver(), Scopes: c.cfg.DescribeScopes(a.Scopes), IP: caller.IP, At: c.now()},
	}, c.claimMailCost(email))
}

// RequestOf returns the query of the request that a proof is for. It changes nothing.
func (c *Core) RequestOf(ctx context.Context, ref ProofRef) (query string, err error) {
	err = c.view(ctx, func(t *txn) error {
		proof, err := t.proof(ref)
		if err == nil {
			query = proof.Request
		}
		return err
	})
	return query, err
}

func (t *txn) proof(ref ProofRef) (*storage.Secret, error) {
	switch proof := t.secret(ref.Token, storage.Proof); {
	case proof == nil || proof.ExpiresAt.Passed(t.at) || t.cfg.SignIn != nil:
		return nil, errSuperseded
	case proof.Browser != tokenKey(ref.Browser):
		return nil, refuse(WrongBrowser, "Only the browser that began this request can finish it; type the mail's code there.")
	default:
		return proof, nil
	}
}

package mail

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/wneessen/go-mail/smtp"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/outbound"
)

// maxTokenAge is for a token that does not say when it ends.
const maxTokenAge = time.Hour

// tokenLogin logs in by XOAUTH2, with a token from the client-credentials grant.
type tokenLogin struct {
	client clientcredentials.Config
	// kept holds the token, or nil. Whoever fetches one takes that out first,
	// so that others wait for it, but only as long as their context lasts.
	kept chan *oauth2.Token
}

func newTokenLogin(cfg *config.SMTPOAuth2) *tokenLogin {
	l := &tokenLogin{kept: make(chan *oauth2.Token, 1), client: clientcredentials.Config{
		TokenURL: cfg.TokenURL, ClientID: cfg.ClientID, ClientSecret: cfg.ClientSecret, Scopes: strings.Fields(cfg.Scope),
	}}
	l.kept <- nil
	return l
}

func (l *tokenLogin) logIn(ctx context.Context, client *smtp.Client, username string) error {
	token, err := l.token(ctx)
	if err != nil {
		return fmt.Errorf("getting an oauth2 token: %w", err)
	}
	if err = client.Auth(smtp.XOAuth2Auth(username, token.AccessToken)); err != nil {
		// It may have been revoked before its time.
		select {
		case <-l.kept:
			l.kept <- nil
		default: // Another is on its way.
		}
	}
	return err
}

func (l *tokenLogin) token(ctx context.Context) (token *oauth2.Token, err error) {
	select {
	case token = <-l.kept:
		defer func() { l.kept <- token }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if token.Valid() {
		return token, nil
	}
	token, err = l.client.Token(context.WithValue(ctx, oauth2.HTTPClient, outbound.NewClient(sendTimeout, 0)))
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		// Its own text quotes the answer, which may repeat the secret.
		return nil, fmt.Errorf("the token URL answered %d %.40q; check the client id, the secret and the scope", refusal.Response.StatusCode, refusal.ErrorCode)
	}
	if err == nil && token.Expiry.IsZero() {
		token.Expiry = time.Now().Add(maxTokenAge)
	}
	return token, err
}

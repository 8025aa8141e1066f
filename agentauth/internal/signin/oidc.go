package signin

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"golang.org/x/oauth2"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/address"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/outbound"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/tokens"
)

// A callback's error is anyone's text, so only a plain code is repeated.
var errorCodePattern = regexp.MustCompile(`^[a-z_]{1,40}$`)

// Refusal is a sign-in that proved no address.
type Refusal struct {
	// Message tells the person the cause and the cure.
	Message string
}

func (r *Refusal) Error() string { return r.Message }

func refuse(format string, args ...any) error { return &Refusal{fmt.Sprintf(format, args...)} }

// Login is the secrets of one sign-in, which the caller makes and keeps.
type Login struct {
	State, Nonce string
	// Verifier is PKCE's: 43 to 128 unreserved characters.
	Verifier string
}

// OIDC is an OpenID Connect provider's login. It is safe for concurrent use.
type OIDC struct {
	cfg       config.OIDC
	callback  string
	client    *http.Client
	verifier  *tokens.Verifier
	now       func() time.Time
	endpoints outbound.Remote[endpoints]
}

// NewOIDC returns the login that cfg.SignIn.OIDC describes, which must be set.
// It contacts the provider only once it is needed.
func NewOIDC(cfg *config.Config, keys *tokens.KeyCache, now func() time.Time, log *slog.Logger) *OIDC {
	return &OIDC{
		cfg: *cfg.SignIn.OIDC, callback: cfg.PublicURL + protocol.SignInCallback,
		client: outbound.NewClient(timeout, 0), verifier: tokens.NewVerifier(cfg, keys, now, log), now: now,
	}
}

// AuthorizationURL returns where a browser signs in.
func (o *OIDC) AuthorizationURL(ctx context.Context, login Login) (string, error) {
	provider, err := o.discover(ctx)
	if err != nil {
		return "", err
	}
	return o.oauth(provider).AuthCodeURL(login.State, oauth2.S256ChallengeOption(login.Verifier), oauth2.SetAuthURLParam("nonce", login.Nonce)), nil
}

// Who returns the verified address that a callback proves, as the provider
// spells it. The caller has matched its state to login. Any error but a
// [*Refusal] means that the provider cannot tell.
func (o *OIDC) Who(ctx context.Context, login Login, callback url.Values) (email string, err error) {
	provider, err := o.discover(ctx)
	if err != nil {
		return "", err
	}
	if err := o.checkCallback(provider, callback); err != nil {
		return "", err
	}
	token, err := o.exchange(ctx, provider, login, callback.Get("code"))
	if err != nil {
		return "", err
	}
	claimed, err := o.emailIn(ctx, provider, login, token)
	if flaw, ok := errors.AsType[*tokens.Error](err); ok {
		return "", refuse("The provider's ID token is not valid, since %s; start again, or tell this service's operator.", flaw.Message)
	}
	if err != nil {
		return "", fmt.Errorf("sign_in oidc: %w", err)
	}
	if claimed == "" {
		return "", refuse("The provider gave no verified email address for you; verify yours there, or tell this service's operator.")
	}
	if _, err = address.Normalize(claimed); err != nil {
		return "", refuse("Your email address at the provider cannot be used, since %v; tell this service's operator.", err)
	}
	return strings.TrimSpace(claimed), nil
}

func (o *OIDC) checkCallback(provider *endpoints, callback url.Values) error {
	switch failure := callback.Get("error"); {
	case callback.Has("iss") && callback.Get("iss") != o.cfg.Issuer:
		return refuse("The answer came from another provider; start again.")
	case errorCodePattern.MatchString(failure):
		return refuse("The provider did not sign you in, and said %s; start again.", failure)
	case callback.Has("error") || callback.Get("code") == "":
		return refuse("The provider did not sign you in; start again.")
	case provider.NamesIssuer && !callback.Has("iss"):
		return refuse("The answer does not say which provider it came from; start again.")
	}
	return nil
}

func (o *OIDC) oauth(provider *endpoints) *oauth2.Config {
	client := &oauth2.Config{
		ClientID: o.cfg.ClientID, ClientSecret: o.cfg.ClientSecret, RedirectURL: o.callback,
		Scopes:   []string{"openid", "email"},
		Endpoint: oauth2.Endpoint{AuthURL: provider.Authorization, TokenURL: provider.Token, AuthStyle: oauth2.AuthStyleInHeader},
	}
	if o.cfg.EmailClaim != "" && o.cfg.EmailClaim != config.DefaultEmailClaim {
		client.Scopes = append(client.Scopes, "profile") // upn and preferred_username come with it
	}
	methods := provider.AuthMethods
	if o.cfg.ClientSecret == "" || slices.Contains(methods, protocol.AuthSecretPost) && !slices.Contains(methods, protocol.AuthSecretBasic) {
		client.Endpoint.AuthStyle = oauth2.AuthStyleInParams
	}
	return client
}

func (o *OIDC) exchange(ctx context.Context, provider *endpoints, login Login, code string) (*oauth2.Token, error) {
	token, err := o.oauth(provider).Exchange(context.WithValue(ctx, oauth2.HTTPClient, o.client), code, oauth2.VerifierOption(login.Verifier))
	answer, answered := errors.AsType[*oauth2.RetrieveError](err)
	switch {
	case answered && answer.ErrorCode == "invalid_grant":
		return nil, refuse("The provider no longer accepts this sign-in; start again.")
	case answered:
		// The error's own text may hold the whole answer.
		return nil, fmt.Errorf("sign_in oidc: the token endpoint answered %d %.40q", answer.Response.StatusCode, answer.ErrorCode)
	case err != nil:
		return nil, fmt.Errorf("sign_in oidc: asking for tokens: %w", err)
	}
	return token, nil
}

// emailIn returns the verified address in an ID token, or else in userinfo.
func (o *OIDC) emailIn(ctx context.Context, provider *endpoints, login Login, token *oauth2.Token) (string, error) {
	text, _ := token.Extra("id_token").(string)
	id, err := o.verifier.IDToken(ctx, text, provider.Keys, login.Nonce)
	if err != nil {
		return "", err
	}
	if id.Email != "" || id.Unverified || provider.UserInfo == "" {
		return id.Email, nil
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, provider.UserInfo, nil)
	if err != nil {
		return "", err
	}
	request.Header.Set("Authorization", "Bearer "+token.AccessToken)
	userinfo, _, err := outbound.Read(o.client, request, maxAnswerBytes)
	if err != nil {
		return "", fmt.Errorf("asking for userinfo: %w", err)
	}
	return id.EmailFrom(userinfo)
}

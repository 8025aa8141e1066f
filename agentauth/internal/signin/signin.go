// Package signin lets a login say who a browser belongs to: the application's
// own, or an OpenID Connect provider's.
package signin

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/address"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/outbound"
)

const (
	timeout        = 5 * time.Second
	maxAnswerBytes = 1 << 20
)

// App is the application's login.
type App struct {
	cfg       config.SignIn
	publicURL string
	client    *http.Client
}

// New returns the login that cfg.SignIn describes, which must be set.
func New(cfg *config.Config) *App {
	return &App{cfg: *cfg.SignIn, publicURL: cfg.PublicURL, client: outbound.NewClient(timeout, 0)}
}

// LoginURL returns where a browser signs in and then goes on to returnTo, an
// absolute URL of the gateway.
func (a *App) LoginURL(returnTo string) string {
	return strings.ReplaceAll(a.cfg.LoginURL, "{return_to}", url.QueryEscape(returnTo))
}

// Who returns the address, as the application spells it, of whoever is signed
// in to the browser that sent r, or "" for nobody. An error means that the
// application cannot tell.
func (a *App) Who(r *http.Request) (email string, err error) {
	if len(r.Header.Values("Cookie")) == 0 {
		return "", nil
	}
	claimed, err := a.ask(r)
	if err != nil {
		// A url.Error repeats the URL, whose query may hold a secret.
		if failure, ok := errors.AsType[*url.Error](err); ok {
			err = failure.Err
		}
		return "", fmt.Errorf("sign_in app: asking who is signed in: %w", err)
	}
	// Many applications answer 200 to a stranger, with a login page or no address.
	if _, err := address.Normalize(claimed); err == nil {
		email = strings.TrimSpace(claimed)
	}
	return email, nil
}

// ask sends the browser's cookies and nothing else of its request: any other
// header could be a credential of an agent, or an identity that a client made up.
func (a *App) ask(browser *http.Request) (claimed string, err error) {
	request, err := http.NewRequestWithContext(browser.Context(), http.MethodGet, a.cfg.URL, nil)
	if err != nil {
		return "", err
	}
	scheme, host, _ := strings.Cut(a.publicURL, "://")
	request.Header = http.Header{
		"Accept":            {"application/json"},
		"Cookie":            {strings.Join(browser.Header.Values("Cookie"), "; ")},
		"X-Forwarded-Host":  {host},
		"X-Forwarded-Proto": {scheme},
	}
	response, err := a.client.Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()

	switch status := response.StatusCode; {
	case status/100 == 2 && a.cfg.EmailHeader != "":
		return onlyValue(response.Header.Values(a.cfg.EmailHeader)), nil
	case status/100 == 2:
		return readField(response.Body, a.cfg.EmailField)
	case status/100 == 3, status == http.StatusUnauthorized, status == http.StatusForbidden, status == http.StatusNotFound:
		return "", nil
	default:
		return "", fmt.Errorf("the application answered with status %d", status)
	}
}

// onlyValue trusts no repeated header: there is no telling which one the login set.
func onlyValue(values []string) string {
	if len(values) != 1 {
		return ""
	}
	return values[0]
}

// readField returns the text at path, or "" if the body has none.
func readField(body io.Reader, path string) (string, error) {
	data, err := outbound.ReadAtMost(body, maxAnswerBytes)
	if err != nil {
		return "", fmt.Errorf("reading the answer: %w", err)
	}
	var text string
	if document, err := outbound.ParseJSON(data); err == nil {
		text, _ = document.Text(path)
	}
	return text, nil
}

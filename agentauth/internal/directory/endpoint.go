package directory

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/address"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/outbound"
)

const (
	maxAnswerBytes = 1 << 20

	// emailMark stands for {email} in a URL, and needs no escaping in any part of it.
	emailMark = "~agent-auth-email~"
)

// errUnreachable marks a failure that says nothing about the address asked for.
var errUnreachable = errors.New("the application does not answer")

// endpoint asks the application's API about one address at a time.
type endpoint struct {
	url     string
	headers []config.Header
	fields  []config.Field
	client  *http.Client
}

func newEndpoint(cfg config.UsersHTTP) *endpoint {
	// When any part of a path needs escaping, net/url escapes all of it anew,
	// and turns the %2F of an address into a slash. So that is done beforehand.
	marked := strings.ReplaceAll(cfg.URL, "{email}", emailMark)
	if parsed, err := url.Parse(marked); err == nil {
		marked = parsed.String()
	}
	return &endpoint{url: marked, headers: cfg.Headers, fields: withOwnSpelling(cfg.Fields), client: outbound.NewClient(fetchTimeout, maxFetches)}
}

// withOwnSpelling lets a field named Email or ID count as email or id too.
// Otherwise a capital letter would silently switch the address check off.
func withOwnSpelling(fields []config.Field) []config.Field {
	all := slices.Clone(fields)
	for _, field := range fields {
		if lower := strings.ToLower(field.Attribute); lower != field.Attribute && (lower == emailAttribute || lower == idAttribute) {
			all = append(all, config.Field{Attribute: lower, Path: field.Path})
		}
	}
	return all
}

// fetch returns the account of a normalized address, or nil if there is none.
func (e *endpoint) fetch(ctx context.Context, email string) (*Account, error) {
	request, err := e.request(ctx, email)
	if err != nil {
		return nil, err
	}
	response, err := e.client.Do(request)
	if err != nil {
		// A url.Error repeats the URL, whose query may hold a secret.
		return nil, fmt.Errorf("%w: %w", errUnreachable, errors.Unwrap(err))
	}
	defer response.Body.Close()

	body, err := io.ReadAll(io.LimitReader(response.Body, maxAnswerBytes+1))
	switch {
	case response.StatusCode == http.StatusNotFound:
		return nil, nil
	case response.StatusCode != http.StatusOK:
		return nil, fmt.Errorf("the application answered with status %d, not 200 or 404; check the URL and its headers", response.StatusCode)
	case err != nil:
		return nil, fmt.Errorf("reading the answer: %w", err)
	case len(body) > maxAnswerBytes:
		return nil, errors.New("the answer is larger than 1 MiB; use a URL that returns one account")
	}
	return e.account(email, body)
}

func (e *endpoint) request(ctx context.Context, email string) (*http.Request, error) {
	// An address has no spaces, so this escaping is right for a path as well.
	target := strings.ReplaceAll(e.url, emailMark, url.QueryEscape(email))
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, target, nil)
	if err != nil {
		return nil, errors.New("the URL is not valid; put {email} in its path or query")
	}
	for _, header := range e.headers {
		request.Header.Add(header.Name, header.Value)
	}
	if request.Header.Get("Accept") == "" {
		request.Header.Set("Accept", "application/json")
	}
	if host := request.Header.Get("Host"); host != "" {
		request.Host = host
	}
	return request, nil
}

// account reads the body of a 200.
func (e *endpoint) account(email string, body []byte) (*Account, error) {
	attributes := map[string]string{emailAttribute: email}
	if len(e.fields) == 0 && len(bytes.TrimSpace(body)) == 0 {
		return newAccount(attributes), nil
	}
	// Also without fields: a login page that answers 200 would admit everyone.
	document, err := outbound.ParseJSON(body)
	if err != nil {
		return nil, fmt.Errorf("the answer is %w; check the URL and its headers", err)
	}
	namesAddress := slices.ContainsFunc(e.fields, func(f config.Field) bool { return f.Attribute == emailAttribute })
	for _, field := range e.fields {
		value, err := document.Text(field.Path)
		missing := errors.Is(err, outbound.ErrMissing)
		switch {
		case err != nil && !missing:
			return nil, fmt.Errorf("field %s: %s is %w; extend the path", field.Attribute, field.Path, err)
		case field.Attribute == emailAttribute:
			// A search may return somebody else, whose address is merely similar.
			if found, _ := address.Normalize(value); found != email {
				return nil, nil
			}
		case missing && !namesAddress, value == "" && field.Attribute == idAttribute:
			return nil, nil
		case value != "":
			attributes[field.Attribute] = value
		}
	}
	return newAccount(attributes), nil
}

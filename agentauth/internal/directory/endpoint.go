package directory

import (
	"context"
	"errors"
	"fmt"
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
	reader  answerReader
	client  *http.Client
}

func newEndpoint(cfg config.UsersHTTP) *endpoint {
	// When any part of a path needs escaping, net/url escapes all of it anew,
	// and turns the %2F of an address into a slash. So that is done beforehand.
	marked := strings.ReplaceAll(cfg.URL, "{email}", emailMark)
	if parsed, err := url.Parse(marked); err == nil {
		marked = parsed.String()
	}
	return &endpoint{url: marked, headers: cfg.Headers, reader: newAnswerReader(cfg), client: outbound.NewClient(fetchTimeout, maxFetches)}
}

// fetch returns the account of an address, or an [absence]. An application may
// match exactly, so each spelling is tried in turn.
func (e *endpoint) fetch(ctx context.Context, given string) (account *Account, err error) {
	email := address.Canonical(given)
	spellings := []string{email, address.InUnicode(email)}
	if !slices.Contains(spellings, given) {
		spellings = append(spellings, given)
	}
	for _, spelling := range slices.Compact(spellings) {
		account, err = e.ask(ctx, email, spelling)
		if account != nil && spelling == given {
			account.Spelling = address.Spelling(given)
		}
		if _, absent := errors.AsType[absence](err); !absent {
			break
		}
	}
	return account, err
}

func (e *endpoint) ask(ctx context.Context, email, spelling string) (*Account, error) {
	request, err := e.request(ctx, spelling)
	if err != nil {
		return nil, err
	}
	response, err := e.client.Do(request)
	if err != nil {
		// A url.Error repeats the URL, whose query may hold a secret.
		return nil, fmt.Errorf("%w: %w", errUnreachable, errors.Unwrap(err))
	}
	defer response.Body.Close()

	body, err := outbound.ReadAtMost(response.Body, maxAnswerBytes)
	switch {
	case response.StatusCode == http.StatusNotFound:
		return nil, absence("the application answered 404")
	case response.StatusCode != http.StatusOK:
		return nil, fmt.Errorf("the application answered with status %d, not 200 or 404; check the URL and its headers", response.StatusCode)
	case errors.Is(err, outbound.ErrTooLarge):
		return nil, errors.New("the answer is larger than 1 MiB; use a URL that returns one account")
	case err != nil:
		return nil, fmt.Errorf("reading the answer: %w", err)
	}
	return e.reader.account(email, body)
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

package tokens

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/outbound"
)

const (
	maxDocumentSize = 512 << 10
	// Cache-Control is followed within these bounds.
	minFresh = 10 * time.Minute
	maxFresh = 24 * time.Hour
)

// errNoDocument marks a clear answer that is not the document, as opposed to
// a failure that may pass.
var errNoDocument = errors.New("no usable document")

// fetchObject gets a JSON object, and how long it stays fresh.
func (c *KeyCache) fetchObject(ctx context.Context, url string) (*object, time.Duration, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil || !outbound.IsSecure(request.URL) {
		return nil, 0, fmt.Errorf("%w at %q: it is not an https URL", errNoDocument, url)
	}
	request.Header.Set("Accept", "application/json, application/jwk-set+json")
	request.Header.Set("User-Agent", "caddy-agent-auth")
	response, err := c.http.Do(request)
	if err != nil {
		return nil, 0, err
	}
	defer response.Body.Close()
	document, err := readObject(url, response)
	return document, freshness(response.Header), err
}

func readObject(url string, response *http.Response) (*object, error) {
	switch status := response.StatusCode; {
	case status >= http.StatusInternalServerError, status == http.StatusTooManyRequests, status == http.StatusRequestTimeout:
		return nil, fmt.Errorf("%q answered %d", url, status)
	case status != http.StatusOK:
		return nil, fmt.Errorf("%w at %q: it answered %d, not 200", errNoDocument, url, status)
	}
	body, err := io.ReadAll(io.LimitReader(response.Body, maxDocumentSize+1))
	if err != nil {
		return nil, fmt.Errorf("reading %q: %w", url, err)
	}
	if len(body) > maxDocumentSize {
		return nil, fmt.Errorf("%w at %q: it is larger than %d bytes", errNoDocument, url, maxDocumentSize)
	}
	document, err := parseObject(body)
	if err != nil {
		return nil, fmt.Errorf("%w at %q: it %w", errNoDocument, url, err)
	}
	return document, nil
}

func freshness(header http.Header) time.Duration {
	freshFor := minFresh
	for directive := range strings.SplitSeq(strings.Join(header.Values("Cache-Control"), ","), ",") {
		switch name, value, _ := strings.Cut(strings.ToLower(strings.TrimSpace(directive)), "="); name {
		case "no-store", "no-cache":
			return minFresh
		case "max-age":
			// Too large a number reads as the largest, and a bad one as 0.
			seconds, _ := strconv.ParseUint(strings.Trim(value, `"`), 10, 32)
			freshFor = time.Duration(seconds) * time.Second
		}
	}
	return min(max(freshFor, minFresh), maxFresh)
}

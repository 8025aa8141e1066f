package outbound

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// ErrTooLarge means that a document is over its limit.
var ErrTooLarge = errors.New("it is too large")

// StatusError is an answer with another status than 200.
type StatusError int

func (e StatusError) Error() string { return fmt.Sprintf("it answered %d, not 200", int(e)) }

// MayPass reports whether the status speaks of the server's state, and not of
// the document.
func (e StatusError) MayPass() bool {
	return e >= http.StatusInternalServerError || e == http.StatusTooManyRequests || e == http.StatusRequestTimeout
}

// Fetch gets a JSON document of up to limit bytes, unparsed.
func Fetch(ctx context.Context, client *http.Client, url string, limit int) ([]byte, http.Header, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, nil, err
	}
	return Read(client, request, limit)
}

// Read is [Fetch] for a request of the caller's making.
func Read(client *http.Client, request *http.Request, limit int) ([]byte, http.Header, error) {
	request.Header.Set("Accept", "application/json, application/jwk-set+json")
	request.Header.Set("User-Agent", "caddy-agent-auth")
	response, err := client.Do(request)
	if err != nil {
		return nil, nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, nil, StatusError(response.StatusCode)
	}
	body, err := ReadAtMost(response.Body, limit)
	return body, response.Header, err
}

// ReadAtMost reads a whole body, or fails with [ErrTooLarge].
func ReadAtMost(body io.Reader, limit int) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(body, int64(limit)+1))
	if len(data) > limit {
		return nil, fmt.Errorf("%w, at over %d bytes", ErrTooLarge, limit)
	}
	return data, err
}

// Freshness is the bounds within which Cache-Control is followed.
type Freshness struct{ Least, Default, Most time.Duration }

// Of returns how long an answer stays fresh.
func (f Freshness) Of(header http.Header) time.Duration {
	freshFor := f.Default
	for directive := range strings.SplitSeq(strings.Join(header.Values("Cache-Control"), ","), ",") {
		switch name, value, _ := strings.Cut(strings.ToLower(strings.TrimSpace(directive)), "="); name {
		case "no-store", "no-cache":
			return f.Least
		case "max-age":
			// Too large a number reads as the largest, and a bad one as 0.
			seconds, _ := strconv.ParseUint(strings.Trim(value, `"`), 10, 32)
			freshFor = time.Duration(seconds) * time.Second
		}
	}
	return min(max(freshFor, f.Least), f.Most)
}

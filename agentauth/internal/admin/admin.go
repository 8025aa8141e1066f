// Package admin is one site's admin API. Whoever mounts it decides who may call.
package admin

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/edge"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/front"
	"github.com/caddy-agent-auth/caddy-agent-auth/internal/adminapi"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// API serves the paths below [adminapi.Prefix].
type API struct {
	Core *core.Core
	Edge *edge.Edge
	// Rehearse returns a request for a method and a URL on the site, prepared
	// as the server prepares real ones, so that matchers can run on it.
	Rehearse func(from *http.Request, method, target string) (*http.Request, error)
}

// Handler returns the API's routes.
func (a *API) Handler() http.Handler {
	mux := http.NewServeMux()
	for pattern, serve := range map[string]func(*stream, *http.Request) error{
		"GET registrations":      a.list,
		"GET registrations/{id}": a.show,
		"GET audit":              a.audit,
		"GET explain":            a.explain,
		"GET backup":             a.backup,
		"POST explain":           a.explain,
		"POST revoke":            a.revoke,
		"POST unblock":           a.unblock,
		"POST rotate-keys":       a.rotateKeys,
		"POST restore":           a.restore,
	} {
		mux.HandleFunc(strings.Replace(pattern, " ", " "+adminapi.Prefix, 1), func(w http.ResponseWriter, r *http.Request) {
			out := &stream{w: w}
			if err := serve(out, r); err != nil {
				out.fail(err)
			}
		})
	}
	return mux
}

// stream is an answer of one JSON object a line.
type stream struct {
	w     http.ResponseWriter
	begun bool
}

func (s *stream) begin(status int) {
	if !s.begun {
		s.begun = true
		s.w.Header().Set("Content-Type", "application/x-ndjson")
		s.w.WriteHeader(status)
	}
}

func send[T any](s *stream, line T) error {
	s.begin(http.StatusOK)
	return json.NewEncoder(s.w).Encode(line)
}

func (s *stream) flush() error {
	s.begin(http.StatusOK)
	return http.NewResponseController(s.w).Flush()
}

// report sends progress. The work goes on if nobody is listening any more.
func report[T any](s *stream, progress T) {
	if send(s, progress) == nil {
		_ = s.flush()
	}
}

func (s *stream) fail(err error) {
	s.begin(statusOf(err))
	_ = send(s, adminapi.Error{Message: err.Error()}) // fails only when the client is gone
}

func statusOf(err error) int {
	switch reason := core.ReasonOf(err); {
	case reason == core.NotFound:
		return http.StatusNotFound
	case errors.Is(err, storage.ErrNotEmpty):
		return http.StatusConflict
	case reason != 0, errors.Is(err, storage.ErrBadBackup):
		return http.StatusBadRequest
	}
	return http.StatusServiceUnavailable
}

func invalid(format string, args ...any) error {
	return &core.Refusal{Reason: core.InvalidRequest, Message: fmt.Sprintf(format, args...)}
}

// flag reads a parameter that is true, false or absent. A guess at any other
// value could keep a leaked key.
func flag(r *http.Request, name string) (bool, error) {
	value := r.URL.Query().Get(name)
	if value != "" && value != "true" && value != "false" {
		return false, invalid("%s must be true or false", name)
	}
	return value == "true", nil
}

// decode refuses unknown members: a misspelt filter must not widen a command.
func decode[T any](r *http.Request) (body T, err error) {
	decoder := json.NewDecoder(io.LimitReader(r.Body, front.MaxBody))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&body); err != nil {
		return body, invalid("the body is not the JSON that this call takes: %v", err)
	}
	return body, nil
}

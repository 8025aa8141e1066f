package protocol

import (
	"encoding/json"
	"net/http"
	"strconv"
	"time"
)

// Problem is the body of every error. Clients of different dialects look for
// the sentence under different names.
type Problem struct {
	Code        string `json:"error"`
	Message     string `json:"message"`
	Description string `json:"error_description"`
}

// NewProblem returns the body for an error code and its sentence.
func NewProblem(code, message string) Problem { return Problem{code, message, message} }

// WriteJSON answers with body, which no cache may keep.
func WriteJSON[T any](w http.ResponseWriter, status int, body T) {
	header := w.Header()
	header.Set("Content-Type", "application/json")
	header.Set("Cache-Control", "no-store")
	header.Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(body) // fails only when the client is gone
}

// WriteProblem answers with an error.
func WriteProblem(w http.ResponseWriter, status int, code, message string) {
	WriteJSON(w, status, NewProblem(code, message))
}

// SetRetryAfter says how long to wait, if that is known.
func SetRetryAfter(w http.ResponseWriter, wait time.Duration) {
	if wait > 0 {
		w.Header().Set("Retry-After", strconv.Itoa(Seconds(wait)))
	}
}

// Seconds rounds to the protocol's unit of time.
func Seconds(d time.Duration) int { return int(d.Round(time.Second) / time.Second) }

// Time spells a time as the protocol does.
func Time(t time.Time) string { return t.UTC().Format(time.RFC3339) }

// An outage is never a 401: that would tell an agent to throw its credential away.
const (
	CodeUnavailable = "temporarily_unavailable"
	// OutageWait is how long a client should wait in one.
	OutageWait = 2 * time.Second
)

// WriteUnavailable answers during an outage.
func WriteUnavailable(w http.ResponseWriter, message string) {
	SetRetryAfter(w, OutageWait)
	WriteProblem(w, http.StatusServiceUnavailable, CodeUnavailable, message)
}

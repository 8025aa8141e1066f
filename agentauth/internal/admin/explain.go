package admin

import (
	"encoding/json"
	"io"
	"net/http"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/edge"
	"github.com/caddy-agent-auth/caddy-agent-auth/internal/adminapi"
)

func (a *API) explain(out *stream, r *http.Request) error {
	var message adminapi.Message
	decoder := json.NewDecoder(io.LimitReader(r.Body, 2*adminapi.MaxData))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&message); err != nil && err != io.EOF {
		return invalid("the body is not the JSON that this call takes: %v", err)
	}
	header, err := headerOf(message)
	if err != nil {
		return err
	}
	ctx, asked := edge.WithRehearsal(r.Context())
	asked.Header, asked.Body = header, message.Data

	params := r.URL.Query()
	rehearsal, err := a.Rehearse(r.WithContext(ctx), params.Get("method"), params.Get("path"))
	if err != nil {
		return invalid("cannot explain that request: %v", err)
	}
	explanation, err := a.Edge.Explain(rehearsal, params.Get("registration"))
	if err != nil {
		return err
	}
	return send(out, explanation)
}

// headerOf returns the headers that curl would send for a message. As there, a
// header without a value is left out.
func headerOf(message adminapi.Message) (http.Header, error) {
	header := http.Header{}
	typed := false
	for i, line := range message.Headers {
		name, value, ok := strings.Cut(line, ":")
		if !ok || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
			return nil, invalid(`header %d is malformed; write it as one line, like "Name: value"`, i+1)
		}
		typed = typed || strings.EqualFold(name, "Content-Type")
		if value = strings.TrimSpace(value); value != "" {
			header.Add(name, value)
		}
	}
	if len(message.Data) > 0 {
		header.Set("Content-Length", strconv.Itoa(len(message.Data)))
		if !typed {
			header.Set("Content-Type", "application/x-www-form-urlencoded")
		}
	}
	return header, nil
}

package admin

import (
	"net/http"
)

func (a *API) explain(out *stream, r *http.Request) error {
	params := r.URL.Query()
	rehearsal, err := a.Rehearse(r, params.Get("method"), params.Get("path"))
	if err != nil {
		return invalid("cannot explain that request: %v", err)
	}
	explanation, err := a.Edge.Explain(rehearsal, params.Get("registration"))
	if err != nil {
		return err
	}
	return send(out, explanation)
}

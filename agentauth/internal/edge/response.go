package edge

import "net/http"

// response adds our challenge to the upstream's 401s, and buffers nothing.
type response struct {
	http.ResponseWriter
	challenge string
}

func (r *response) WriteHeader(status int) {
	if status == http.StatusUnauthorized {
		r.Header().Add("WWW-Authenticate", r.challenge)
	}
	r.ResponseWriter.WriteHeader(status)
}

// Unwrap lets [http.ResponseController] flush and hijack.
func (r *response) Unwrap() http.ResponseWriter { return r.ResponseWriter }

// finish covers a 401 that a handler returns for the server to write.
func (r *response) finish(err error, host Host) error {
	if err != nil && host.StatusOf(err) == http.StatusUnauthorized {
		r.Header().Add("WWW-Authenticate", r.challenge)
	}
	return err
}

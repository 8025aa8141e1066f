package protocol

import (
	"net/http"
	"slices"
	"strings"
)

// AllowAnyOrigin lets scripts on any site read an answer. That is safe for
// answers that depend on no cookie.
func AllowAnyOrigin(w http.ResponseWriter) {
	header := w.Header()
	if header.Get("Access-Control-Allow-Origin") == "" {
		header.Set("Access-Control-Allow-Origin", "*")
	}
	if exposed := "WWW-Authenticate, Retry-After"; !slices.Contains(header.Values("Access-Control-Expose-Headers"), exposed) {
		header.Add("Access-Control-Expose-Headers", exposed)
	}
}

// Endpoint lets the given methods through to next, from any origin. It answers
// preflights, and other methods with 405.
func Endpoint(next http.HandlerFunc, methods ...string) http.Handler {
	allow := strings.Join(methods, ", ") + ", OPTIONS"
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		AllowAnyOrigin(w)
		if slices.Contains(methods, r.Method) {
			next(w, r)
			return
		}
		header := w.Header()
		header.Set("Allow", allow)
		if r.Method != http.MethodOptions {
			WriteProblem(w, http.StatusMethodNotAllowed, "invalid_request", "This endpoint does not take that method; use "+methods[0]+".")
			return
		}
		header.Set("Access-Control-Allow-Methods", allow)
		// The wildcard does not cover Authorization.
		header.Set("Access-Control-Allow-Headers", "Authorization, Content-Type, MCP-Protocol-Version, *")
		header.Set("Access-Control-Max-Age", "7200")
		w.WriteHeader(http.StatusNoContent)
	})
}

package pages

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/front"
)

func TestSignInsTakeAFewSlotsInTurn(t *testing.T) {
	s := &server{Desk: &front.Desk{Config: new(config.Config)}, loginPaths: []string{"/"}}
	taken, cookie := "", "nonsense"
	for range 5 {
		w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", nil)
		r.Header.Set("Cookie", cookie)
		taken += s.nextSlot(&visit{w: w, r: r})
		cookie = w.Header().Get("Set-Cookie")
	}
	if taken != "bcabc" {
		t.Errorf("took the slots %s", taken)
	}
}

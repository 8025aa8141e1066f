package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

const (
	liveTokens = 1_000

	// Every request has this size, which leaves room for a JWT.
	requestSize = 704
	requestHead = "GET /api/notes HTTP/1.1\r\nHost: api.localhost\r\nX-Expected-User: " + emailFormat + "\r\n"
)

// traffic is the requests of the agents from 0 up to count. The request of
// agent n is formats[n % len(formats)], with n for both of its verbs.
type traffic struct {
	formats []string
	count   int
}

func (t traffic) request(a agent) []byte {
	return fmt.Appendf(nil, t.formats[int(a)%len(t.formats)], a, a)
}

// seededTraffic carries the tokens of seeded agents.
func seededTraffic(count int) traffic {
	return traffic{[]string{requestFormat(tokenFormat, "")}, count}
}

// unknownTraffic carries well-formed tokens that were never issued.
func unknownTraffic() traffic {
	return traffic{[]string{requestFormat(unknownTokenFormat, "")}, maxAgents}
}

// jwtTraffic carries the provider's JWTs.
func jwtTraffic(p *provider.Provider, count int, changes ...provider.Change) traffic {
	changes = append(changes, provider.Header("typ", "JWT"), provider.At("exp", 24*time.Hour),
		provider.Without("auth_time", "client_id", "agent_platform"))
	t := traffic{count: count}
	for a := range agent(count) {
		// A JWT cannot hold the number, so the padding takes it.
		t.formats = append(t.formats, requestFormat(p.IDJAG(publicURL, a.user(), changes...), "%09d"))
	}
	return t
}

func requestFormat(token, padding string) string {
	const end = "\r\n\r\n"
	format := requestHead + "Authorization: Bearer " + token + "\r\nX-Padding: " + padding
	return format + strings.Repeat("x", requestSize-len(fmt.Sprintf(format, 0, 0))-len(end)) + end
}

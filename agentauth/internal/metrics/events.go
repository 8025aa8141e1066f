package metrics

import (
	"strings"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// startAtZero creates the series that alerts watch: rate() cannot see the first
// count of one that did not exist before.
func (s *Site) startAtZero() {
	for _, limit := range new(config.RateLimits).Fields() {
		rateLimited.WithLabelValues(s.name, limit.Name)
	}
	for _, by := range core.Revokers {
		revocations.WithLabelValues(s.name, "registration", by)
	}
	for _, outcome := range []string{"requested", "confirmed", "denied"} {
		claims.WithLabelValues(s.name, outcome)
	}
}

// Audited counts an audit event.
func (s *Site) Audited(event *storage.Event) {
	subject, verb, _ := strings.Cut(event.Name, ".")
	switch event.Name {
	case core.EventRegistrationCreated:
		registrations.WithLabelValues(s.name, string(event.Flow), event.Dialect).Inc()
	case core.EventTokenIssued, core.EventAssertionIssued:
		credentials.WithLabelValues(s.name, string(event.TokenKind)).Inc()
	case core.EventClaimRequested, core.EventClaimConfirmed, core.EventClaimDenied:
		claims.WithLabelValues(s.name, verb).Inc()
	case core.EventTokenRevoked, core.EventRegistrationRevoked:
		revocations.WithLabelValues(s.name, subject, event.By).Inc()
	}
}

// Transacted times a store transaction.
func (s *Site) Transacted(write bool, took time.Duration, failed bool) {
	if write {
		s.writes.observe(took, failed)
	} else {
		s.reads.observe(took, failed)
	}
}

// CountLookup counts a look-up in the credential cache.
func (s *Site) CountLookup(hit bool) {
	if hit {
		s.cacheHits.Inc()
	} else {
		s.cacheMisses.Inc()
	}
}

// Mailed times a mail.
func (s *Site) Mailed(took time.Duration, failed bool) { s.mails.observe(took, failed) }

// Limited counts a refusal by the named rate limit.
func (s *Site) Limited(limit string) { rateLimited.WithLabelValues(s.name, limit).Inc() }

// SetInTouch notes whether the node may trust its cache.
func (s *Site) SetInTouch(inTouch bool) {
	value := 0.0
	if inTouch {
		value = 1
	}
	storeInTouch.WithLabelValues(s.name).Set(value)
}

// ForgetInTouch drops the gauge of a site that is no longer served.
func (s *Site) ForgetInTouch() { storeInTouch.DeleteLabelValues(s.name) }

// SetKeysAge notes how old a provider's keys are.
func (s *Site) SetKeysAge(issuer string, age time.Duration) {
	keysAge.WithLabelValues(s.name, issuer).Set(age.Seconds())
}

// ForgetProvider drops the gauge of a provider that is no longer configured.
func (s *Site) ForgetProvider(issuer string) { keysAge.DeleteLabelValues(s.name, issuer) }

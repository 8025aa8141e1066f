// Package metrics counts what the gateway does, for Prometheus.
//
// The collectors are made once and registered with each configuration's
// registry, so that counts survive reloads. Every label's values come from the
// configuration or from a fixed list.
package metrics

import (
	"errors"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

const namespace = "caddy_agent_auth"

var (
	requests      = counter("requests_total", "API requests by the edge's decision.", "outcome")
	cacheLookups  = counter("cache_lookups_total", "Look-ups in the credential cache.", "result")
	streamsCut    = counter("streams_cut_total", "Open requests ended because their credential stopped working.")
	registrations = counter("registrations_total", "Registrations started.", "flow", "dialect")
	credentials   = counter("credentials_issued_total", "Credentials issued.", "kind")
	claims        = counter("claims_total", "Claim attempts and their ends.", "outcome")
	revocations   = counter("revocations_total", "Tokens and registrations revoked.", "target", "by")
	rateLimited   = counter("rate_limited_total", "Requests refused by a rate limit.", "limit")
	storeErrors   = counter("store_errors_total", "Store transactions that failed.", "operation")
	mailErrors    = counter("mail_errors_total", "Mails that could not be sent.")

	storeSeconds = histogram("store_duration_seconds", "Time taken by store transactions.",
		prometheus.ExponentialBuckets(25e-6, 4, 9), "operation")
	mailSeconds = histogram("mail_duration_seconds", "Time taken to hand a mail over.",
		prometheus.ExponentialBuckets(0.01, 3, 8))

	storeInTouch = gauge("store_in_touch", "1 while this node may trust its cache, else 0.")
	keysAge      = gauge("provider_keys_age_seconds", "Time since a provider's keys were last fetched.", "provider")

	all []prometheus.Collector
)

// Register adds the collectors to a registry, once however often it is called.
func Register(registry prometheus.Registerer) error {
	for _, collector := range all {
		err := registry.Register(collector)
		if err != nil && !errors.As(err, new(prometheus.AlreadyRegisteredError)) {
			return err
		}
	}
	return nil
}

func counter(name, help string, labels ...string) *prometheus.CounterVec {
	return keep(prometheus.NewCounterVec(prometheus.CounterOpts{Namespace: namespace, Name: name, Help: help}, withSite(labels)))
}

func gauge(name, help string, labels ...string) *prometheus.GaugeVec {
	return keep(prometheus.NewGaugeVec(prometheus.GaugeOpts{Namespace: namespace, Name: name, Help: help}, withSite(labels)))
}

func histogram(name, help string, buckets []float64, labels ...string) *prometheus.HistogramVec {
	opts := prometheus.HistogramOpts{Namespace: namespace, Name: name, Help: help, Buckets: buckets}
	return keep(prometheus.NewHistogramVec(opts, withSite(labels)))
}

func withSite(labels []string) []string { return append([]string{"site"}, labels...) }

func keep[C prometheus.Collector](collector C) C {
	all = append(all, collector)
	return collector
}

// Outcome is the edge's decision about a request.
type Outcome int

// The outcomes.
const (
	Allowed Outcome = iota
	Public
	Passthrough
	BadRequest
	Denied
	NoToken
	InvalidToken
	InsufficientScope
	RateLimited
	Unavailable
	outcomeCount
)

func (o Outcome) String() string {
	return [outcomeCount]string{
		"allowed", "public", "passthrough", "bad_request", "denied",
		"no_token", "invalid_token", "insufficient_scope", "rate_limited", "unavailable",
	}[o]
}

// Site counts for one public_url. What each request touches is looked up ahead.
type Site struct {
	name string

	Requests    [outcomeCount]prometheus.Counter
	cacheHits   prometheus.Counter
	cacheMisses prometheus.Counter
	StreamsCut  prometheus.Counter

	reads, writes timer
	mails         timer
}

type timer struct {
	seconds prometheus.Observer
	errors  prometheus.Counter
}

func (t timer) observe(took time.Duration, failed bool) {
	t.seconds.Observe(took.Seconds())
	if failed {
		t.errors.Inc()
	}
}

// For returns the counters of a site.
func For(site string) *Site {
	s := &Site{
		name:        site,
		cacheHits:   cacheLookups.WithLabelValues(site, "hit"),
		cacheMisses: cacheLookups.WithLabelValues(site, "miss"),
		StreamsCut:  streamsCut.WithLabelValues(site),
		reads:       timer{storeSeconds.WithLabelValues(site, "read"), storeErrors.WithLabelValues(site, "read")},
		writes:      timer{storeSeconds.WithLabelValues(site, "write"), storeErrors.WithLabelValues(site, "write")},
		mails:       timer{mailSeconds.WithLabelValues(site), mailErrors.WithLabelValues(site)},
	}
	for outcome := range outcomeCount {
		s.Requests[outcome] = requests.WithLabelValues(site, outcome.String())
	}
	s.startAtZero()
	return s
}

package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"time"
)

// The audit log goes where the rest does: to the process's log file.
const caddyfile = `{
	admin %s
	auto_https off
	persist_config off
	default_bind 127.0.0.1
}

http://:%s {
	%s
	reverse_proxy %s
}
`

const (
	scrapeInterval = 500 * time.Millisecond
	heapMetric     = "go_memstats_heap_inuse_bytes"
)

// caddy is a running Caddy with one site.
type caddy struct {
	*process
	address, admin string
}

// startCaddy serves some directives in front of an upstream.
func (b *bench) startCaddy(directives, upstream string) (*caddy, error) {
	c := new(caddy)
	if err := chooseFree(&c.address, &c.admin); err != nil {
		return nil, err
	}
	_, port, _ := strings.Cut(c.address, ":")
	path, err := b.writeFile("*.caddyfile", fmt.Sprintf(caddyfile, c.admin, port, directives, upstream))
	if err != nil {
		return nil, err
	}
	if c.process, err = b.start(b.caddy, "run", "--adapter", "caddyfile", "--config", path); err != nil {
		return nil, err
	}
	return c, b.awaitListener(c.process, c.address)
}

func (c *caddy) adminURL(path string) string { return "http://" + c.admin + path }

// metric returns the value of the one series that has a name and a label.
func (c *caddy) metric(ctx context.Context, name, label string) (float64, error) {
	page, err := get(ctx, c.adminURL("/metrics"))
	if err != nil {
		return 0, err
	}
	for line := range strings.Lines(string(page)) {
		series, value, _ := strings.Cut(strings.TrimSpace(line), " ")
		if found, labels, _ := strings.Cut(series, "{"); found == name && strings.Contains(labels, label) {
			return strconv.ParseFloat(value, 64)
		}
	}
	return 0, fmt.Errorf("there is no metric %s{%s}", name, label)
}

// settledHeap returns the bytes of heap in use after garbage collection.
func (c *caddy) settledHeap(ctx context.Context) (float64, error) {
	for range 2 { // a sync.Pool outlasts one collection
		if _, err := get(ctx, c.adminURL("/debug/pprof/heap?gc=1")); err != nil {
			return 0, err
		}
	}
	return c.metric(ctx, heapMetric, "")
}

// scrape collects the metrics until done closes, and returns the most bytes of
// heap in use that it saw.
func (c *caddy) scrape(ctx context.Context, done <-chan struct{}) (peak float64, err error) {
	// A turn may be shorter than the interval, so it begins anywhere in one.
	for wait := rand.N(scrapeInterval); ; wait = scrapeInterval {
		select {
		case <-done:
			return peak, nil
		case <-time.After(wait):
		}
		heap, err := c.metric(ctx, heapMetric, "")
		if err != nil {
			return 0, err
		}
		peak = max(peak, heap)
	}
}

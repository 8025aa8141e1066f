package pgtest

import (
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// Proxy stands for the network between one node and a cluster.
type Proxy struct {
	listener net.Listener
	target   string
	running  sync.WaitGroup

	delay      atomic.Int64 // as time.Duration
	roundTrips atomic.Int64

	mu    sync.Mutex // guards state and links
	state networkState
	links map[*link]struct{}
}

type networkState int

const (
	healthy networkState = iota
	cut
	blackHole
)

// link is one client's connection.
type link struct {
	ends   []net.Conn
	silent atomic.Bool
	asking atomic.Bool // the client has spoken since the server last did
}

// Proxy starts a proxy to the cluster that ends with the test.
func (c *Cluster) Proxy(t testing.TB) *Proxy {
	t.Helper()
	p, err := c.StartProxy()
	must(t, err)
	t.Cleanup(p.Close)
	return p
}

// StartProxy starts a proxy to the cluster, which the caller must close.
func (c *Cluster) StartProxy() (*Proxy, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	p := &Proxy{listener: listener, target: c.address, links: map[*link]struct{}{}}
	p.running.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			p.connect(client)
		}
	})
	return p, nil
}

// Close ends the proxy and its connections.
func (p *Proxy) Close() {
	_ = p.listener.Close()
	p.Cut()
	p.running.Wait()
}

// Delay adds at least d to each round trip from now on.
func (p *Proxy) Delay(d time.Duration) { p.delay.Store(int64(d)) }

// RoundTrips counts the times that a client has asked something.
func (p *Proxy) RoundTrips() int { return int(p.roundTrips.Load()) }

// DSN turns a DSN from [Cluster.Database] into one that goes through the proxy.
func (p *Proxy) DSN(direct string) string {
	return strings.Replace(direct, "@"+p.target+"/", "@"+p.listener.Addr().String()+"/", 1)
}

// Cut closes every connection, and each new one as it arrives.
func (p *Proxy) Cut() { p.become(cut, (*link).close) }

// BlackHole drops all traffic without telling either side, not even when the
// other hangs up.
func (p *Proxy) BlackHole() { p.become(blackHole, func(l *link) { l.silent.Store(true) }) }

// StallLogins leaves new connections unanswered, and the rest alone.
func (p *Proxy) StallLogins() { p.become(blackHole, func(*link) {}) }

// Heal lets new connections through. Those that met a black hole stay silent,
// as behind a firewall that has forgotten them.
func (p *Proxy) Heal() { p.become(healthy, func(*link) {}) }

func (p *Proxy) become(state networkState, affect func(*link)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.state = state
	for l := range p.links {
		affect(l)
	}
}

func (p *Proxy) connect(client net.Conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	l := &link{ends: []net.Conn{client}}
	switch p.state {
	case cut:
		l.close()
	case blackHole:
		p.links[l] = struct{}{}
	case healthy:
		server, err := net.Dial("tcp", p.target)
		if err != nil {
			l.close()
			return
		}
		l.ends = append(l.ends, server)
		p.links[l] = struct{}{}
		p.running.Go(func() { p.relay(l, client, server, true) })
		p.running.Go(func() { p.relay(l, server, client, false) })
	}
}

func (p *Proxy) relay(l *link, from, to net.Conn, fromClient bool) {
	buffer := make([]byte, 256<<10)
	for {
		n, err := from.Read(buffer)
		if asked := l.asking.Swap(fromClient); err == nil && fromClient && !asked {
			p.roundTrips.Add(1)
			time.Sleep(time.Duration(p.delay.Load()))
		}
		if err == nil && !l.silent.Load() {
			_, err = to.Write(buffer[:n])
		}
		if err != nil {
			break
		}
	}
	if !l.silent.Load() {
		l.close()
		p.mu.Lock()
		defer p.mu.Unlock()
		delete(p.links, l)
	}
}

func (l *link) close() {
	for _, end := range l.ends {
		_ = end.Close()
	}
}

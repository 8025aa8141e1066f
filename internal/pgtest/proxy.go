package pgtest

import (
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

// Proxy stands for the network between one node and a cluster.
type Proxy struct {
	listener net.Listener
	target   string
	running  sync.WaitGroup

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
}

// Proxy starts a proxy to the cluster that ends with the test.
func (c *Cluster) Proxy(t testing.TB) *Proxy {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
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
	t.Cleanup(func() {
		_ = listener.Close()
		p.Cut()
		p.running.Wait()
	})
	return p
}

// DSN turns a DSN from [Cluster.Database] into one that goes through the proxy.
func (p *Proxy) DSN(direct string) string {
	return strings.Replace(direct, "@"+p.target+"/", "@"+p.listener.Addr().String()+"/", 1)
}

// Cut closes every connection, and each new one as it arrives.
func (p *Proxy) Cut() { p.become(cut, (*link).close) }

// BlackHole drops all traffic without telling either side, not even when the
// other hangs up.
func (p *Proxy) BlackHole() { p.become(blackHole, func(l *link) { l.silent.Store(true) }) }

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
		p.running.Go(func() { p.relay(l, client, server) })
		p.running.Go(func() { p.relay(l, server, client) })
	}
}

func (p *Proxy) relay(l *link, from, to net.Conn) {
	buffer := make([]byte, 32<<10)
	for {
		n, err := from.Read(buffer)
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

package upstream

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"

	"github.com/coder/websocket"
	"golang.org/x/net/http2"
)

// dialWebSocket returns the agent's end as bytes, which look the same on both versions of HTTP.
func (s *agentStream) dialWebSocket(upstream func(*websocket.Conn)) (io.Reader, io.Writer) {
	s.serve(func(w http.ResponseWriter, r *http.Request) {
		if conn, err := websocket.Accept(w, r, nil); err == nil {
			upstream(conn)
			_ = conn.CloseNow()
		}
	})
	if s.major == 2 {
		return s.connectWebSocket()
	}
	request := s.request(http.MethodGet, nil)
	request.Header.Set("Connection", "Upgrade")
	request.Header.Set("Upgrade", "websocket")
	request.Header.Set("Sec-WebSocket-Version", "13")
	request.Header.Set("Sec-WebSocket-Key", "AAAAAAAAAAAAAAAAAAAAAA==")
	conn := s.open(request, http.StatusSwitchingProtocols)
	return conn, conn.(io.Writer)
}

// connectWebSocket speaks RFC 8441, which net/http's own client refuses to.
func (s *agentStream) connectWebSocket() (io.Reader, io.Writer) {
	//nolint:staticcheck // its successor takes :protocol for an invalid header
	s.transport = &http2.Transport{AllowHTTP: true, DialTLSContext: func(ctx context.Context, network, address string, _ *tls.Config) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, address)
	}}
	body, sender := io.Pipe()
	request := s.request(http.MethodConnect, body)
	request.Header.Set(":protocol", "websocket")
	request.Header.Set("Sec-WebSocket-Version", "13")
	conn := s.open(request, http.StatusOK)
	s.t.Cleanup(func() { _ = sender.Close() })
	return conn, sender
}

func (s *agentStream) openWebSocket() {
	from, to := s.dialWebSocket(func(conn *websocket.Conn) {
		for {
			kind, message, err := conn.Read(context.Background())
			if err != nil || conn.Write(context.Background(), kind, bytes.ToLower(message)) != nil {
				return
			}
		}
	})
	s.step = func() {
		// A short text frame. The client's is masked, here with zeros.
		message := rand.Text()
		_, err := to.Write(append([]byte{0x81, 0x80 | byte(len(message)), 0, 0, 0, 0}, message...))
		s.must(err)
		s.wantNext(from, append([]byte{0x81, byte(len(message))}, strings.ToLower(message)...))
	}
}

func (s *agentStream) openStalledWebSocket() {
	var written atomic.Int64
	s.dialWebSocket(func(conn *websocket.Conn) {
		floodStream(websocket.NetConn(context.Background(), conn, websocket.MessageBinary), &written)
	})
	s.awaitStall(&written)
}

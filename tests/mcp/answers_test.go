package mcp

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"image"
	"image/png"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"

	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestAnswersBecomeResults(t *testing.T) {
	t.Parallel()
	g := plainSite.On(t, harness.Bolt)
	c := connect(t, g, writerKey(t, g))
	answer := func(status int, body string, headers ...string) result {
		g.Upstream.Handle("/answer", func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Link", "</early>; rel=preload")
			w.WriteHeader(http.StatusEarlyHints)
			clear(w.Header())
			for pair := range slices.Chunk(headers, 2) {
				w.Header().Set(pair[0], pair[1])
			}
			w.WriteHeader(status)
			_, _ = io.WriteString(w, body)
		})
		return c.get("/answer")
	}
	const contentType = "Content-Type"

	want.Equal(t, "the result", answer(200, `{"a":1}`, contentType, "application/json", "Link", "</2>; rel=next", "Set-Cookie", "a=b").ok().text,
		"HTTP 200 OK\nContent-Type: application/json\nLink: </2>; rel=next\n\n"+`{"a":1}`)
	answer(204, "").ok("HTTP 204", "no body")
	answer(302, "", "Location", "/admin").ok("HTTP 302", "Location: /admin")
	answer(422, "text is missing").fails("HTTP 422", "text is missing")
	answer(401, "who are you?").fails("HTTP 401", "who are you?")
	answer(200, "caf\xe9", contentType, "text/plain; charset=iso-8859-1").ok("café")
	answer(200, "PK\x03\x04\x00", contentType, "application/zip").ok("5 bytes of binary data")
	want.Equal(t, "parts of a false image", len(answer(200, "<html>", contentType, "image/png").ok().Content), 1)

	var packed, picture bytes.Buffer
	packer := gzip.NewWriter(&packed)
	_, _ = packer.Write([]byte("unpacked"))
	want.NoError(t, packer.Close())
	answer(200, packed.String(), contentType, "text/plain", "Content-Encoding", "gzip").ok("unpacked")

	want.NoError(t, png.Encode(&picture, image.NewGray(image.Rect(0, 0, 2, 2))))
	shown := answer(200, picture.String(), contentType, "image/png").ok().Content[1].(*mcp.ImageContent)
	want.Equal(t, "the image", shown.MIMEType+string(shown.Data), "image/png"+picture.String())
	answer(200, picture.String()+strings.Repeat("x", 1<<20), contentType, "image/png").ok("binary data")

	full := strings.Repeat("x", 64<<10)
	want.Equal(t, "a body at the limit is whole", answer(200, full).ok().body() == full, true)
	kept, note, _ := strings.Cut(answer(200, strings.Repeat("€", 50_000), contentType, "application/x-notes").ok().body(), "\n\n")
	want.Equal(t, "the bytes kept", len(kept), 64<<10-1)
	want.Text(t, "the note", note, "cut at 64 KiB, of 150000 bytes")
}

func TestBrokenAnswersAreClearErrors(t *testing.T) {
	t.Parallel()
	g := plainSite.On(t, harness.Bolt)
	c := connect(t, g, writerKey(t, g))
	raw := func(text string) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) {
			if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
				_, _ = io.WriteString(conn, text)
				_ = conn.Close()
			}
		}
	}
	g.Upstream.Handle("/short", raw("HTTP/1.1 200 OK\r\nContent-Length: 100\r\n\r\nthe start"))
	g.Upstream.Handle("/chunks", raw("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n3\r\nabc\r\nnonsense"))
	g.Upstream.Handle("/garbage", raw("220 mail.example ESMTP\r\n"))
	g.Upstream.Handle("/endless", func(w http.ResponseWriter, _ *http.Request) {
		for err := error(nil); err == nil; {
			_, err = w.Write(bytes.Repeat([]byte("more "), 1000))
		}
	})
	c.get("/short").fails("broke off", "the start")
	c.send("POST", "/chunks", nil).fails("broke off", "may have taken effect")
	c.get("/garbage").fails("HTTP 502", "could not be reached")
	c.get("/endless").fails("did not end", "more more")
	c.get("/notes").ok()
}

func TestAFailureIsNamedBehindAProxiedErrorPage(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: withTools, Site: "handle_errors {\nrewrite * /sorry\nreverse_proxy {$UPSTREAM}\n}"})
	g.Upstream.Handle("/broken", func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	connect(t, g, writerKey(t, g)).get("/broken").fails("could not be reached")
}

// hold makes a path wait, after the start of an answer or before any.
func hold(g *harness.Gateway, path, start string) (arrived, released chan struct{}) {
	arrived, released = make(chan struct{}), make(chan struct{})
	g.Upstream.Handle(path, func(w http.ResponseWriter, r *http.Request) {
		if start != "" {
			_, _ = io.WriteString(w, start)
			_ = http.NewResponseController(w).Flush()
		}
		close(arrived)
		<-r.Context().Done()
		close(released)
	})
	return arrived, released
}

func TestRevocationCutsACall(t *testing.T) {
	t.Parallel()
	g := plainSite.On(t, harness.Bolt)
	for path, start := range map[string]string{"/waits": "", "/streams": "secret", "/open/streams": "secret"} {
		key := writerKey(t, g)
		c := connect(t, g, key)
		arrived, released := hold(g, path, start)
		go func() {
			<-arrived
			_, _ = g.Agent(t).Try("POST", "/oauth2/revoke", "token="+key, "Content-Type: application/x-www-form-urlencoded")
		}()
		want.NoText(t, "the error", c.get(path).fails("cut off", "revoked").text, "secret")
		harness.Await(t, "the upstream to be let go", released)
		post(g.Agent(t), key, getMessage(1, "/notes")).WantError(401, "invalid_token")
	}
}

func TestACallThatIsCutWithItsTokenAliveMayHaveActed(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: withTools})
	c := connect(t, g, writerKey(t, g))
	arrived, released := hold(g, "/waits", "")
	results := make(chan *mcp.CallToolResult, 1)
	go func() {
		got, _ := c.CallTool(t.Context(), &mcp.CallToolParams{Name: "api_send", Arguments: harness.JSON{"method": "POST", "path": "/waits"}})
		results <- got
	}()
	harness.Await(t, "the call to arrive", arrived)
	g.Reload(t, harness.Config{Directive: withTools + "grant api.read"})
	harness.Await(t, "the upstream to be let go", released)
	got := harness.Await(t, "the result", results)
	if got == nil {
		t.Fatal("the call got no result")
	}
	result{t, got, got.Content[0].(*mcp.TextContent).Text}.fails("cut the call off", "may have taken effect")
}

func TestAHangUpEndsTheCall(t *testing.T) {
	t.Parallel()
	g := plainSite.On(t, harness.Bolt)
	arrived, released := hold(g, "/abandoned", "")
	conn, err := net.Dial("tcp", g.Addr)
	want.NoError(t, err)
	message := getMessage(1, "/abandoned")
	_, err = fmt.Fprintf(conn, "POST /mcp HTTP/1.1\r\nHost: %s\r\n%s\r\nContent-Length: %d\r\n\r\n%s",
		g.Addr, strings.Join(mcpHeaders(writerKey(t, g)), "\r\n"), len(message), message)
	want.NoError(t, err)
	harness.Await(t, "the call to arrive", arrived)
	want.NoError(t, conn.Close())
	select {
	case <-released:
	case <-time.After(25 * time.Second): // before the call's own time runs out
		t.Error("the upstream still holds the request")
	}
}

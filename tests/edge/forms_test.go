package edge

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

const (
	typeForm      = "Content-Type: application/x-www-form-urlencoded"
	typeMultipart = "Content-Type: multipart/form-data; boundary=edge"
	lastPart      = "--edge--\r\n"
)

var upload = part("file", strings.Repeat(`<input name="_method" value="DELETE">`, 3000))

func part(name, value string) string {
	return "--edge\r\nContent-Disposition: form-data; name=\"" + name + "\"\r\n\r\n" + value + "\r\n"
}

func chunked(body string) string { return fmt.Sprintf("%x\r\n%s\r\n0\r\n\r\n", len(body), body) }

// record has the upstream report how much of each body it got at path.
func record(g *harness.Gateway, path string) <-chan string {
	bodies := make(chan string, 100)
	g.Upstream.Handle(path, func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body) // a cut body is the point
		bodies <- string(body)
	})
	return bodies
}

func TestAnUploadIsForwardedAsItArrives(t *testing.T) {
	t.Parallel()
	g := guardedSite.On(t, harness.Bolt)
	token, body := g.Agent(t).Verified(harness.NewUser()).Credential, upload+upload+lastPart
	for _, length := range []int{len(body), -1} {
		begun, path := make(chan struct{}), fmt.Sprint("/upload", length)
		g.Upstream.Handle(path, func(w http.ResponseWriter, r *http.Request) {
			first, _ := io.CopyN(io.Discard, r.Body, 1024) // the total tells of an error
			close(begun)
			rest, _ := io.Copy(io.Discard, r.Body)
			fmt.Fprint(w, first+rest)
		})
		source, sink := io.Pipe()
		go func() {
			_, _ = io.WriteString(sink, upload)
			select {
			case <-begun:
			case <-t.Context().Done():
			}
			_, _ = io.WriteString(sink, upload+lastPart)
			sink.Close()
		}()
		request, err := http.NewRequest(http.MethodPost, g.URL+path, source)
		want.NoError(t, err)
		request.ContentLength = int64(length)
		request.Header = http.Header{"Authorization": {"Bearer " + token}, "Content-Type": {"multipart/form-data; boundary=edge"}}
		response, err := g.Client().Do(request)
		want.NoError(t, err)
		got, _ := io.ReadAll(response.Body)
		response.Body.Close()
		want.Equal(t, "the bytes upstream", string(got), fmt.Sprint(len(body)))
	}
}

func TestALateOverrideIsJudged(t *testing.T) {
	t.Parallel()
	g := guardedSite.On(t, harness.Bolt)
	agent, _ := writerOn(t, g)
	bodies := record(g, "/late")
	filler := "text=" + strings.Repeat("x", 100<<10)
	for contentType, form := range map[string]func(method string) string{
		typeMultipart:  func(method string) string { return upload + part("_method", method) + lastPart },
		typeForm:       func(method string) string { return filler + "&_method=" + method },
		"X-Untyped: 1": func(method string) string { return filler + "&.method=" + method },
	} {
		for _, send := range []func(body string) harness.Reply{
			func(body string) harness.Reply { return agent.Send("POST", "/late", body, contentType) },
			func(body string) harness.Reply {
				return agent.Raw("POST", "/late", chunked(body), contentType, "Transfer-Encoding: chunked")
			},
		} {
			send(form("put")).OK()
			want.Equal(t, "an allowed override arrives whole", harness.Await(t, "a body", bodies) == form("put"), true)
			want.Text(t, "the refusal", send(form("delete")).WantError(403, "access_denied").Message, "as DELETE")
			got := harness.Await(t, "a body", bodies)
			want.Equal(t, "what arrived is the start of the form", strings.HasPrefix(upload, got) || strings.HasPrefix(filler+"&", got), true)
		}
	}
	for _, padding := range []string{"", filler} { // as Laravel takes it
		agent.Send("POST", "/notes", `{"a":"`+padding+`","_method":"DELETE"}`, typeJSON).WantError(403, "access_denied")
		agent.Send("POST", "/notes", `{"a":"`+padding+`","b":{"_method":"DELETE"}}`, typeJSON).Echo()
	}
	agent.Send("POST", "/notes", upload+part("_method", "PURGE")+lastPart, typeMultipart).WantError(400, "")
	agent.Send("POST", "/notes", upload+part("_method", "PURGE")+lastPart, typeMultipart, "X-HTTP-Method-Override: PURGE").Echo()
	want.Text(t, "late junk", agent.Send("POST", "/notes", upload+"--edge junk\r\n"+lastPart, typeMultipart).WantError(403, "access_denied").Message, "malformed")
	want.Text(t, "gzip", agent.Send("POST", "/notes", "packed", "Content-Encoding: gzip").WantError(403, "access_denied").Message, "compressed", "Content-Type")
	g.Agent(t).Send("POST", "/open/form", upload+lastPart, typeMultipart).Echo()
	g.Agent(t).Send("POST", "/open/form", upload+part("_method", "DELETE")+lastPart, typeMultipart).WantError(403, "access_denied")
}

func TestALateOverrideMakesNoPublicRequestAnAgents(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Site: "@posts method POST", Directive: harness.AllFlows + "public @posts\nrequire * api.write"})
	agent, _ := writerOn(t, g)
	form := upload + part("_method", "DELETE") + lastPart
	want.Text(t, "the refusal", agent.Send("POST", "/notes", form, typeMultipart).WantError(400, "invalid_request").Message, "X-HTTP-Method-Override")
	echo := agent.Send("POST", "/notes", form, typeMultipart, "X-HTTP-Method-Override: DELETE").Echo()
	want.Equal(t, "X-Agent-Status", echo.Header.Get("X-Agent-Status"), "verified")
}

func TestAFormThatIsTooLargeToHoldCallsIsNotForwardedInPart(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Site: "@calls {\nmethod POST\npath /api\n}", Directive: harness.AllFlows + "rpc jsonrpc @calls\nrequire * api.write"})
	agent, _ := writerOn(t, g)
	form := "text=" + strings.Repeat("x", 1<<20+100)
	agent.Raw("PUT", "/api", chunked(form), typeForm, "Transfer-Encoding: chunked").WantStatus(413)
	want.Equal(t, "requests upstream", len(g.Upstream.Received()), 0)
}

func TestDeniedParameters(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{
		Site:      "rewrite /api/* /index.php?rest_route={path}",
		Directive: harness.AllFlows + "passthrough\ndeny_param rest_route\npublic /open",
	})
	agent, registration := writerOn(t, g)
	filler := "text=" + strings.Repeat("x", 100<<10) + "&"
	for _, name := range []string{"rest_route", "rest.route", "rest+route", "rest[route", "+rest%5Froute", "rest_route[]", "rest_route%00x"} {
		for _, path := range []string{"/", "/open"} {
			want.Text(t, name, agent.Get(path+"?"+name+"=/x").WantError(400, "invalid_request").Message, "rest_route", "deny_param")
		}
		agent.Get("/?"+manyParameters()+name+"=/x").WantError(400, "")
		agent.Send("POST", "/", name+"=/x", typeForm).WantError(400, "")
		agent.Send("PUT", "/", filler+name+"=/x").WantError(400, "")
	}
	agent.Send("POST", "/", upload+part("rest.route", "/x")+lastPart, typeMultipart).WantError(400, "")
	want.Text(t, "gzip", agent.Send("POST", "/", "a=1", typeForm, "Content-Encoding: gzip").WantError(400, "").Message, "compressed", "deny_param")
	agent.Send("POST", "/", upload, typeMultipart).WantError(400, "")
	want.Equal(t, "whole requests upstream", len(g.Upstream.Received()), 0)

	agent.Send("POST", "/?a=rest_route&rest_routes=1", filler+"b=rest_route", typeForm).Echo()
	agent.Send("POST", "/", upload+lastPart, typeMultipart).Echo()
	agent.Get("/api/posts").Echo()
	g.Agent(t).Get("/?rest_route=/x").Echo() // a person's

	late := g.WriteFile(t, "form", filler+"rest.route=/x")
	want.Equal(t, "explain", explain(t, g, "POST", "/", "--registration", registration, "--data", "@"+late).Status, 400)
}

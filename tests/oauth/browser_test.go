package oauth

import (
	"fmt"
	"html"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/browser"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

// listener is a client's redirect URI. It is on localhost, which is another
// site than the gateway's 127.0.0.1.
type listener struct {
	uri      string
	received chan url.Values
}

// listen starts a listener that sends the browser on to next, unless that is "".
func listen(t *testing.T, next string) *listener {
	l := &listener{received: make(chan url.Values, 1)}
	mux := http.NewServeMux()
	mux.HandleFunc("/callback", func(w http.ResponseWriter, r *http.Request) {
		l.received <- r.URL.Query()
		if next != "" {
			http.Redirect(w, r, next, http.StatusFound)
		}
		fmt.Fprint(w, "You can close this window.")
	})
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	l.uri = onLocalhost(server.URL) + "/callback"
	return l
}

func onLocalhost(url string) string { return strings.Replace(url, "127.0.0.1", "localhost", 1) }

// query returns what the browser brought.
func (l *listener) query(t *testing.T) url.Values {
	t.Helper()
	harness.Eventually(t, "the browser to reach the client", func() bool { return len(l.received) > 0 })
	return <-l.received
}

// followLink opens a URL as a link on another site does, such as in webmail.
// The browser then withholds strict cookies.
func followLink(t *testing.T, tab *browser.Tab, link string) {
	t.Helper()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `<!doctype html><a href="%s">Go</a>`, html.EscapeString(link))
	}))
	t.Cleanup(server.Close)
	tab.Open(onLocalhost(server.URL))
	tab.Press("Go")
}

// proveByMail leaves the tab on the page that follows proof of an address.
func proveByMail(t *testing.T, tab *browser.Tab, g *harness.Gateway, start, email string) {
	t.Helper()
	followLink(t, tab, start)
	tab.Submit("email", email)
	followLink(t, tab, g.Mail.Next(t, email).Link())
}

func TestBrowserCarriesEachAnswerToTheClient(t *testing.T) {
	t.Parallel()
	g, tab := site.On(t, harness.Bolt), browser.NewTab(t)
	onward := listen(t, "")
	callback := listen(t, onward.uri)
	client := g.Agent(t).RegisterClient(harness.JSON{"redirect_uris": []string{callback.uri}})
	arrived := func() url.Values {
		t.Helper()
		onward.query(t)
		want.Equal(t, "blocked by the policy", strings.Join(tab.Violated(), "; "), "")
		return callback.query(t)
	}

	asked, email := client.Authorization("redirect_uri="+callback.uri), harness.NewEmail()
	tab.Open(asked.URL)
	tab.Submit("email", email)
	tab.Submit("code", mailedCode(t, g.Mail.Next(t, email)))
	tab.Do(chromedp.Click(chromedp.CSS(`input[name=scope][value="api.write"]`)))
	tab.Press("Approve")
	asked.Code = arrived().Get("code")
	want.ReadOnly(t, g.Agent(t), client.Redeem(asked).Tokens().AccessToken)

	proveByMail(t, tab, g, client.Authorization("redirect_uri="+callback.uri).URL, harness.NewEmail())
	tab.Press("Refuse")
	want.Equal(t, "error", arrived().Get("error"), "access_denied")

	tab.Open(client.Authorization("redirect_uri="+callback.uri, "response_type=token").URL)
	tab.Navigate(chromedp.Click(chromedp.CSS("button")))
	want.Equal(t, "error", arrived().Get("error"), "unsupported_response_type")
}

func TestBrowserHandsTheCodeToAPrivateScheme(t *testing.T) {
	t.Parallel()
	g := site.On(t, harness.Bolt)
	const editor = "editor://desk/callback"
	for name, uri := range map[string]string{"at once": editor, "by way of a callback": listen(t, editor).uri} {
		t.Run(name, func(t *testing.T) {
			tab, client := browser.NewTab(t), g.Agent(t).RegisterClient(harness.JSON{"redirect_uris": []string{uri}})
			proveByMail(t, tab, g, client.Authorization("redirect_uri="+uri).URL, harness.NewEmail())
			tab.Do(chromedp.Click(chromedp.CSS("button[value=approve]")))
			harness.Eventually(t, "the browser to ask for "+editor, func() bool {
				return len(tab.Violated()) > 0 || slices.ContainsFunc(tab.Requested(), func(url string) bool { return strings.HasPrefix(url, editor) })
			})
			want.Equal(t, "blocked by the policy", strings.Join(tab.Violated(), "; "), "")
		})
	}
}

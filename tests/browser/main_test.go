// These tests run the gateway's pages in headless Chromium.
//
// With -screenshots <folder>, every page is also written there at phone and
// desktop width, in light and dark, beside the README's consent.png:
//
//	go test ./tests/browser -screenshots /tmp/pages
package browser_test

import (
	"net/http"
	"net/http/httptest"
	"os"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/browser"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

const serviceName = "Example Notes"

var (
	// branded is a directive with every flow, under an operator's name and logo.
	branded     string
	brandedSite *harness.Shared
)

func TestMain(m *testing.M) {
	assets := httptest.NewServer(http.FileServer(http.Dir("testdata")))
	branded = harness.Mail + `
		name "` + serviceName + `"
		logo_url ` + assets.URL + `/logo.svg
		terms_url https://notes.example.com/terms
		privacy_url https://notes.example.com/privacy
		contact help@example.com
		scope api.read "Read your notes"
		scope api.write "Add and change your notes"
		grant api.read api.write
		anonymous api.read
		verified_email
		authorization_code
		provider {$PROVIDER} {
			name "Example Agents"
			first_link confirm_existing
		}
		rate_limit off
	`
	brandedSite = harness.Share(harness.Config{Directive: branded, Global: harness.TrustForwardedFor})

	code := harness.Main(m)
	browser.Close()
	assets.Close()
	os.Exit(code)
}

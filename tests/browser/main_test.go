// Package browser tests the gateway's pages in headless Chromium.
//
// With -screenshots <folder>, every page is also written there at phone and
// desktop width, in light and dark, beside the README's consent.png:
//
//	go test ./tests/browser -screenshots /tmp/pages
package browser

import (
	"context"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"sync"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
)

const serviceName = "Example Notes"

var (
	// branded is a directive with every flow, under an operator's name and logo.
	branded     string
	brandedSite *harness.Shared

	closeChromium = func() {}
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
		provider {$PROVIDER} {
			name "Example Agents"
			first_link confirm_existing
		}
		rate_limit off
	`
	brandedSite = harness.Share(harness.Config{Directive: branded, Global: harness.TrustForwardedFor})

	code := harness.Main(m)
	closeChromium()
	assets.Close()
	os.Exit(code)
}

// chromium starts the one browser that all tests share.
var chromium = sync.OnceValues(func() (context.Context, error) {
	path, err := exec.LookPath("chromium")
	if err != nil {
		return nil, err
	}
	allocator, stop := chromedp.NewExecAllocator(context.Background(), append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(path),
		chromedp.DisableGPU,
		chromedp.Flag("no-sandbox", os.Getuid() == 0), // the sandbox refuses to run as root
		chromedp.Flag("hide-scrollbars", true),
		// The browser's own services find no host, so that tests stay on loopback.
		chromedp.Flag("disable-background-networking", true),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"),
	)...)
	browser, cancel := chromedp.NewContext(allocator)
	closeChromium = func() {
		_ = chromedp.Cancel(browser) // lets it finish writing before its profile is removed
		cancel()
		stop()
	}
	return browser, chromedp.Do(browser)
})

package browser_test

import (
	"encoding/base64"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/browser"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

var screenshots = flag.String("screenshots", "", "write a picture of each page to this folder")

type screen struct {
	name          string
	width, height int64
	scheme        string
}

var (
	desktopLight = screen{"desktop", 1024, 780, "light"}
	desktopDark  = screen{"desktop", 1024, 780, "dark"}
	phoneLight   = screen{"phone", 390, 780, "light"}
	phoneDark    = screen{"phone", 390, 780, "dark"}
)

// photographed holds the names of the pages that have their pictures.
var photographed sync.Map

func (b *tab) photograph(name string) {
	b.t.Helper()
	if _, done := photographed.LoadOrStore(name, true); done || *screenshots == "" {
		return
	}
	for _, s := range []screen{desktopLight, desktopDark, phoneLight, phoneDark} {
		save(b.t, name+"-"+s.name+"-"+s.scheme+".png", b.picture(s, 1))
	}
	b.Do(chromedp.EmulateViewport(browser.Narrowest, 640))
}

func (b *tab) picture(s screen, scale float64) []byte {
	b.t.Helper()
	_, err := chromedp.Call(b.Step(), emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: s.scheme}},
	})
	check(b.t, err)
	b.Do(chromedp.EmulateViewport(s.width, s.height, chromedp.EmulateScale(scale)))
	picture, err := chromedp.Run(b.Step(), chromedp.FullScreenshot(100))
	check(b.t, err)
	return picture
}

func save(t *testing.T, name string, picture []byte) {
	t.Helper()
	check(t, os.MkdirAll(*screenshots, 0o755))
	check(t, os.WriteFile(filepath.Join(*screenshots, name), picture, 0o644))
}

const collage = `<style>
body { display: flex; gap: 36px; align-items: center; justify-content: center; height: 100vh; margin: 0; background: #dfe5f0 }
img { height: 700px; border-radius: 14px; outline: 1px solid #c3cbdb }
img + img { height: 684px; border: 8px solid #30343c; border-radius: 34px; outline: 0; background: #111317 }
</style><img src="data:image/png;base64,%s"><img src="data:image/png;base64,%s">`

// With -screenshots, this also makes the README's picture.
func TestConsentPageNamesWhoAsksFromWhere(t *testing.T) {
	b, g := newTab(t), brandedSite.On(t, harness.Bolt)
	agent, user := g.Agent(t).From("203.0.113.24"), provider.User{Subject: "ada", Email: "ada@example.com"}
	agent.ClaimedKey(user.Email)
	claim := agent.Post("/agent/identity", harness.JSON{
		"type": "identity_assertion", "assertion_type": harness.TypeIDJAG, "client_name": "Research Assistant",
		"assertion": g.IDJAG(user, provider.Claim("agent_platform", "")),
	}).WantStatus(401).Claim
	prove(b, g, claim.VerificationURI, user.Email)
	b.wantPage("decide-provider", 200, "Example Agents", "Research Assistant", "203.0.113.24")
	b.toggle("Add and change your notes")
	browser.Evaluate[string](b.Tab, "document.getElementById('user_code').value = '"+claim.UserCode+"'")
	if *screenshots == "" {
		return
	}

	encode := base64.StdEncoding.EncodeToString
	desktop := encode(b.picture(screen{width: 860, height: 920, scheme: "light"}, 2))
	phone := encode(b.picture(screen{width: 420, height: 920, scheme: "dark"}, 2))
	b.Open("about:blank")
	browser.Evaluate[bool](b.Tab, fmt.Sprintf("document.write(%q), document.close(), true", fmt.Sprintf(collage, desktop, phone)))
	harness.Eventually(t, "the pictures to load", func() bool { return browser.Evaluate[bool](b.Tab, "document.readyState == 'complete'") })
	save(t, "consent.png", b.picture(screen{width: 1112, height: 780, scheme: "light"}, 1.5))
}

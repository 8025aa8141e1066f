package browser_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/browser"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
)

// tab shows the gateway's pages.
type tab struct {
	*browser.Tab
	t *testing.T
}

func newTab(t *testing.T) *tab { return &tab{browser.NewTab(t), t} }

// withAndWithoutScript runs a test in a tab of each kind.
func withAndWithoutScript(t *testing.T, test func(*testing.T, *tab)) {
	for name, disabled := range map[string]bool{"script": false, "no script": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := newTab(t)
			_, err := chromedp.Call(b.Step(), emulation.SetScriptExecutionDisabled, emulation.SetScriptExecutionDisabledParams{Value: disabled})
			check(t, err)
			b.Open("data:text/html,<script>document.title='ran'</script>")
			if ran := browser.Evaluate[string](b.Tab, "document.title") == "ran"; ran == disabled {
				t.Fatalf("want scripts disabled: %v, but one ran: %v", disabled, ran)
			}
			test(t, b)
		})
	}
}

func (b *tab) shownCode() string {
	b.t.Helper()
	return browser.Evaluate[string](b.Tab, "document.getElementById('code').innerText")
}

// toggle clicks a scope's words, as a finger would.
func (b *tab) toggle(description string) {
	b.t.Helper()
	b.Do(chromedp.Click(chromedp.Search(fmt.Sprintf("//label//span[.=%q]", description))))
}

// flaws lists what is wrong with a page, whichever page it is.
const flaws = `Object.entries({
	"it scrolls sideways": document.documentElement.scrollWidth > document.documentElement.clientWidth,
	"its style does not apply": getComputedStyle(document.body).maxWidth == "none",
	"its logo did not load": !document.querySelector("header img")?.naturalWidth,
	"it has not one heading": document.querySelectorAll("h1").length != 1,
	"a field has no label": [...document.querySelectorAll("select, input:not([type=hidden])")].some(field => !field.labels.length),
	"a button is too small for a finger": [...document.querySelectorAll("button")].some(button => button.offsetHeight < 44),
}).filter(([, found]) => found).map(([flaw]) => flaw)`

// wantPage checks that the tab shows a sound page of the gateway with these
// words. The name is that of its screenshots.
func (b *tab) wantPage(name string, status int64, words ...string) {
	b.t.Helper()
	text := b.Text()
	if b.Status != status {
		b.t.Fatalf("%s: want status %d, got %d: %s", name, status, b.Status, text)
	}
	for _, part := range append(words, serviceName) {
		if !strings.Contains(text, part) {
			b.t.Fatalf("%s: want %q in: %s", name, part, text)
		}
	}
	for _, flaw := range append(browser.Evaluate[[]string](b.Tab, flaws), b.Violated()...) {
		b.t.Errorf("%s: %s", name, flaw)
	}
	b.photograph(name)
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

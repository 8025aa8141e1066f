package browser

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/chromedp"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/testenv"
)

// patience bounds each step. It is long because only a failing test sits it out.
const patience = 2 * time.Minute

// busy limits how many tests use the browser at once: a tab is a process that
// computes rather than waits, and more of them only starve each other.
var busy = make(chan struct{}, 3)

// narrowest is the width at which WCAG demands no sideways scrolling.
const narrowest = 320

// tab is a browser tab with cookies of its own. Its methods end the test when
// the browser cannot do what they ask.
type tab struct {
	t      *testing.T
	ctx    context.Context
	status int64 // of the page that it shows

	mu         sync.Mutex // guards violations
	violations []string
}

func newTab(t *testing.T) *tab {
	t.Helper()
	browser, err := chromium()
	if errors.Is(err, exec.ErrNotFound) {
		testenv.Missing(t, "Chromium", err)
	}
	check(t, err)
	busy <- struct{}{}
	b := &tab{t: t}
	ctx, closeTab := chromedp.NewContext(browser, chromedp.WithNewBrowserContext(), chromedp.WithListener(b.noteViolation))
	b.ctx = ctx
	t.Cleanup(func() {
		closeTab()
		<-busy
	})
	check(t, chromedp.Do(ctx)) // the tab lasts as long as the context that opens it
	b.do(chromedp.EmulateViewport(narrowest, 640))
	return b
}

// withAndWithoutScript runs a test in a tab of each kind.
func withAndWithoutScript(t *testing.T, test func(*testing.T, *tab)) {
	for name, disabled := range map[string]bool{"script": false, "no script": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := newTab(t)
			_, err := chromedp.Call(b.step(), emulation.SetScriptExecutionDisabled, emulation.SetScriptExecutionDisabledParams{Value: disabled})
			check(t, err)
			b.open("data:text/html,<script>document.title='ran'</script>")
			if ran := evaluate[string](b, "document.title") == "ran"; ran == disabled {
				t.Fatalf("want scripts disabled: %v, but one ran: %v", disabled, ran)
			}
			test(t, b)
		})
	}
}

func (b *tab) noteViolation(event any) {
	if added, ok := event.(*log.EventEntryAdded); ok && strings.Contains(added.Entry.Text, "Content Security Policy") {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.violations = append(b.violations, added.Entry.Text)
	}
}

// violated returns what a Content-Security-Policy has blocked so far.
func (b *tab) violated() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.violations)
}

// step returns the context for one thing that the tab does.
func (b *tab) step() context.Context {
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	b.t.Cleanup(cancel)
	return ctx
}

func (b *tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	check(b.t, chromedp.Do(b.step(), steps...))
}

// evaluate runs in the debugger, so it works when the page's scripts do not.
func evaluate[T any](b *tab, expression string) T {
	b.t.Helper()
	value, err := chromedp.Run(b.step(), chromedp.Evaluate[T](expression))
	check(b.t, err)
	return value
}

// navigate does something that loads a page, and waits for that page.
func (b *tab) navigate(step chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	response, err := chromedp.RunResponse(b.step(), step)
	check(b.t, err)
	if response != nil { // a data: URL has none
		b.status = response.Status
	}
}

func (b *tab) open(url string) {
	b.t.Helper()
	b.navigate(chromedp.Navigate(url))
}

// press clicks the first button or link with this label.
func (b *tab) press(label string) {
	b.t.Helper()
	b.navigate(chromedp.Click(chromedp.Search(fmt.Sprintf("(//button|//a)[.=%q]", label))))
}

// submit types into a field and presses Enter.
func (b *tab) submit(field, text string) {
	b.t.Helper()
	b.navigate(chromedp.SendKeys(chromedp.CSS("input[name="+field+"]"), text+"\r"))
}

func (b *tab) text() string {
	b.t.Helper()
	return evaluate[string](b, "document.body.innerText")
}

func (b *tab) shownCode() string {
	b.t.Helper()
	return evaluate[string](b, "document.getElementById('code').innerText")
}

// flaws lists what is wrong with a page, whichever page it is.
const flaws = `Object.entries({
	"it scrolls sideways": document.documentElement.scrollWidth > document.documentElement.clientWidth,
	"its style does not apply": getComputedStyle(document.body).maxWidth == "none",
	"its logo did not load": !document.querySelector("header img")?.naturalWidth,
	"it has not one heading": document.querySelectorAll("h1").length != 1,
	"a field has no label": [...document.querySelectorAll("input:not([type=hidden])")].some(field => !field.labels.length),
	"a button is too small for a finger": [...document.querySelectorAll("button")].some(button => button.offsetHeight < 44),
}).filter(([, found]) => found).map(([flaw]) => flaw)`

// wantPage checks that the tab shows a sound page of the gateway with these
// words. The name is that of its screenshots.
func (b *tab) wantPage(name string, status int64, words ...string) {
	b.t.Helper()
	text := b.text()
	if b.status != status {
		b.t.Fatalf("%s: want status %d, got %d: %s", name, status, b.status, text)
	}
	for _, part := range append(words, serviceName) {
		if !strings.Contains(text, part) {
			b.t.Fatalf("%s: want %q in: %s", name, part, text)
		}
	}
	for _, flaw := range append(evaluate[[]string](b, flaws), b.violated()...) {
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

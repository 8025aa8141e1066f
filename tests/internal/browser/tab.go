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

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/testenv"
)

// patience bounds each step. It is long because only a failing test sits it out.
const patience = 2 * time.Minute

// busy limits how many tests use the browser at once: a tab is a process that
// computes rather than waits, and more of them only starve each other.
var busy = make(chan struct{}, 3)

// Narrowest is the width at which WCAG demands no sideways scrolling.
const Narrowest = 320

// Tab is a browser tab with cookies of its own. Its methods end the test when
// the browser cannot do what they ask.
type Tab struct {
	t      *testing.T
	ctx    context.Context
	Status int64 // of the page that it shows

	mu         sync.Mutex // guards all below
	violations []string
	requests   []string
}

// NewTab opens a tab, which closes when the test ends.
func NewTab(t *testing.T) *Tab {
	t.Helper()
	browser, err := chromium()
	if errors.Is(err, exec.ErrNotFound) {
		testenv.Missing(t, "Chromium", err)
	}
	check(t, err)
	busy <- struct{}{}
	b := &Tab{t: t}
	ctx, closeTab := chromedp.NewContext(browser, chromedp.WithNewBrowserContext(), chromedp.WithListener(b.note))
	b.ctx = ctx
	t.Cleanup(func() {
		closeTab()
		<-busy
	})
	check(t, chromedp.Do(ctx)) // the tab lasts as long as the context that opens it
	b.Do(chromedp.EmulateViewport(Narrowest, 640))
	return b
}

func (b *Tab) note(event any) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch event := event.(type) {
	case *log.EventEntryAdded:
		if strings.Contains(event.Entry.Text, "Content Security Policy") {
			b.violations = append(b.violations, event.Entry.Text)
		}
	case *network.EventRequestWillBeSent:
		b.requests = append(b.requests, event.Request.URL)
	}
}

// Requested returns the URLs that the tab has asked for, in any scheme.
func (b *Tab) Requested() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.requests)
}

// Violated returns what a Content-Security-Policy has blocked so far.
func (b *Tab) Violated() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.violations)
}

// Step returns the context for one thing that the tab does.
func (b *Tab) Step() context.Context {
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	b.t.Cleanup(cancel)
	return ctx
}

// Do runs steps that load no page.
func (b *Tab) Do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	check(b.t, chromedp.Do(b.Step(), steps...))
}

// Evaluate runs in the debugger, so it works when the page's scripts do not.
func Evaluate[T any](b *Tab, expression string) T {
	b.t.Helper()
	value, err := chromedp.Run(b.Step(), chromedp.Evaluate[T](expression))
	check(b.t, err)
	return value
}

// Navigate does something that loads a page, and waits for that page.
func (b *Tab) Navigate(step chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	response, err := chromedp.RunResponse(b.Step(), step)
	check(b.t, err)
	if response != nil { // a data: URL has none
		b.Status = response.Status
	}
}

// Open loads a URL.
func (b *Tab) Open(url string) {
	b.t.Helper()
	b.Navigate(chromedp.Navigate(url))
}

// ForgetCookies makes the tab that of a newcomer.
func (b *Tab) ForgetCookies() {
	b.t.Helper()
	_, err := chromedp.Call(b.Step(), network.ClearBrowserCookies, cdp.Empty{})
	check(b.t, err)
}

// Press clicks the first button or link with this label.
func (b *Tab) Press(label string) {
	b.t.Helper()
	b.Navigate(chromedp.Click(chromedp.Search(fmt.Sprintf("(//button|//a)[.=%q]", label))))
}

// Submit types into a field and presses Enter.
func (b *Tab) Submit(field, text string) {
	b.t.Helper()
	b.Navigate(chromedp.SendKeys(chromedp.CSS("input[name="+field+"]"), text+"\r"))
}

// Text returns what the person can read.
func (b *Tab) Text() string {
	b.t.Helper()
	return Evaluate[string](b, "document.body.innerText")
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

package directory

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
)

// These tests run on synctest's clock, which a socket would stop. So the
// application is a transport.

const latency = 100 * time.Millisecond

// application gives every address the id that was set last, after a delay.
type application struct {
	id                 atomic.Pointer[string] // or "unknown", "broken", "hung"
	requests, inFlight atomic.Int32
}

func (a *application) set(id string) { a.id.Store(&id) }

func (a *application) RoundTrip(r *http.Request) (*http.Response, error) {
	a.requests.Add(1)
	a.inFlight.Add(1)
	defer a.inFlight.Add(-1)
	id, w := *a.id.Load(), httptest.NewRecorder()
	time.Sleep(latency)
	switch id {
	case "hung":
		<-r.Context().Done()
		return nil, r.Context().Err()
	case "broken":
		w.WriteHeader(http.StatusInternalServerError)
	case "unknown":
		w.WriteHeader(http.StatusNotFound)
	default:
		fmt.Fprintf(w, `{"id": %q}`, id)
	}
	return w.Result(), nil
}

func withApplication(t *testing.T, recheck time.Duration, test func(*testing.T, *HTTP, *application)) {
	synctest.Test(t, func(t *testing.T) {
		app := new(application)
		app.set("1")
		h := NewHTTP(HTTPOptions{UsersHTTP: config.UsersHTTP{
			URL: "http://app.example/{email}", Fields: []config.Field{{Attribute: "id", Path: "id"}}, Recheck: config.Duration(recheck),
		}}, time.Now, slog.New(slog.DiscardHandler))
		h.endpoint.client.Transport = app
		ctx, stop := context.WithCancel(t.Context())
		go h.Run(ctx, nil)
		go h.Run(ctx, nil)
		defer pass(2 * fetchTimeout) // for the last fetches to end
		defer stop()
		test(t, h, app)
	})
}

func wantIDAtOnce(t *testing.T, h *HTTP, email, want string) {
	t.Helper()
	start := time.Now()
	wantID(t, h, email, want)
	if waited := time.Since(start); waited > 0 {
		t.Fatalf("Lookup(%q) waited %v", email, waited)
	}
}

func wantRequests(t *testing.T, app *application, want int32) {
	t.Helper()
	if got := app.requests.Swap(0); got != want {
		t.Fatalf("the application got %d requests, want %d", got, want)
	}
}

func TestHTTPKeepsAnActiveUserFreshOffTheRequestPath(t *testing.T) {
	for _, recheck := range []time.Duration{time.Second, 5 * time.Minute} {
		withApplication(t, recheck, func(t *testing.T, h *HTTP, app *application) {
			first, _ := h.Lookup(t.Context(), ada)
			pass(2 * recheck)
			if same, _ := h.Lookup(t.Context(), ada); same != first {
				t.Error("an unchanged account has a new pointer")
			}
			for i := range 100 {
				app.set(fmt.Sprint(i))
				pass(recheck)
				wantIDAtOnce(t, h, ada, fmt.Sprint(i))
			}
			if got := app.requests.Load(); got > 160 {
				t.Errorf("%d requests in 102 rechecks", got)
			}
			app.set("unknown")
			pass(recheck)
			wantID(t, h, ada, "unknown")
		})
	}
}

func TestHTTPLetsAnIdleUserRestButNeverServesThemStale(t *testing.T) {
	withApplication(t, time.Minute, func(t *testing.T, h *HTTP, app *application) {
		wantID(t, h, ada, "1")
		pass(5 * time.Minute)
		app.requests.Store(0)
		app.set("2")
		pass(5 * time.Minute)
		wantRequests(t, app, 0)
		wantID(t, h, ada, "2")
	})
}

func TestHTTPCheckIsFreshAndStartsNoRefreshes(t *testing.T) {
	withApplication(t, time.Minute, func(t *testing.T, h *HTTP, app *application) {
		for _, step := range []struct {
			after         time.Duration
			answer, want  string
			totalRequests int32
		}{
			{0, "1", "1", 1}, {time.Second, "2", "2", 2}, {10 * time.Minute, "broken", "error", 3},
		} {
			app.set(step.answer)
			pass(step.after)
			if got := idOf(h.Check(t.Context(), ada)); got != step.want || app.requests.Load() != step.totalRequests {
				t.Fatalf("%+v: got %s after %d requests", step, got, app.requests.Load())
			}
		}
	})
}

func TestHTTPServesKnownUsersThroughAnHourOfOutage(t *testing.T) {
	for _, outage := range []string{"broken", "hung"} {
		withApplication(t, time.Minute, func(t *testing.T, h *HTTP, app *application) {
			wantID(t, h, ada, "1")
			app.set(outage)
			for end := time.Now().Add(time.Minute + grace - time.Second); time.Now().Before(end); pass(700 * time.Millisecond) {
				wantIDAtOnce(t, h, ada, "1")
			}
			wantID(t, h, bob, "error")
			pass(2 * time.Second)
			wantID(t, h, ada, "error")

			app.set("2")
			pass(fetchTimeout)
			wantID(t, h, ada, "2")
			wantID(t, h, bob, "2")
		})
	}
}

func TestHTTPWaitsForADeadApplicationOnlyOnce(t *testing.T) {
	withApplication(t, time.Minute, func(t *testing.T, h *HTTP, app *application) {
		wantID(t, h, ada, "1")
		wantID(t, h, bob, "1")
		pass(10 * time.Minute)
		app.set("hung")
		wantID(t, h, ada, "1")
		wantIDAtOnce(t, h, ada, "1")
		wantIDAtOnce(t, h, bob, "1")
	})
}

func TestHTTPRemembersUnknownBriefly(t *testing.T) {
	withApplication(t, time.Hour, func(t *testing.T, h *HTTP, app *application) {
		app.set("unknown")
		wantID(t, h, ada, "unknown")
		app.set("broken")
		wantIDAtOnce(t, h, ada, "unknown")
		pass(maxUnknownAge)
		wantID(t, h, ada, "error")
		app.set("1")
		wantID(t, h, ada, "1")
	})
}

func TestHTTPSharesAndBoundsItsFetches(t *testing.T) {
	withApplication(t, time.Hour, func(t *testing.T, h *HTTP, app *application) {
		const addresses = 3 * maxFetches
		hangsUp, cancel := context.WithCancel(t.Context())
		var callers sync.WaitGroup
		lookUp := func(ctx context.Context, want string) {
			for i := range addresses {
				callers.Go(func() {
					if got := idOf(h.Lookup(ctx, fmt.Sprintf("user%d@example.com", i))); got != want {
						t.Errorf("caller %d got %s, want %s", i, got, want)
					}
				})
			}
			synctest.Wait()
		}
		lookUp(hangsUp, "error")
		lookUp(t.Context(), "1")
		cancel()
		if got := app.inFlight.Load(); got != maxFetches {
			t.Errorf("%d fetches in flight, want %d", got, maxFetches)
		}
		callers.Wait()
		wantRequests(t, app, addresses)
	})
}

func TestHTTPKeepsNoAccountThroughAnOutageWhereThatAdmits(t *testing.T) {
	withApplication(t, time.Minute, func(t *testing.T, h *HTTP, app *application) {
		h.admitsUnknown = true
		app.set("unknown")
		wantID(t, h, ada, "unknown")
		app.set("hung")
		for range 100 {
			pass(10 * time.Second)
			wantIDAtOnce(t, h, ada, "unknown")
		}
		wantID(t, h, bob, "error")
	})
}

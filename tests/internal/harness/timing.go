package harness

import (
	"net/http"
	"sync"
	"testing"
	"time"
)

// AtOnce sends n requests at the same moment, and counts the answers by status.
func AtOnce(t testing.TB, n int, send func() Reply) map[int]int {
	t.Helper()
	counts := map[int]int{}
	for _, reply := range Race(n, send) {
		counts[reply.Status]++
	}
	return counts
}

// Race sends n requests at the same moment, and returns the answers.
func Race(n int, send func() Reply) []Reply {
	replies := make([]Reply, n)
	start := make(chan struct{})
	var senders sync.WaitGroup
	for i := range n {
		senders.Go(func() {
			<-start
			// On a starved machine the queue of writers can time out, and says to retry.
			for range 5 {
				if replies[i] = send(); replies[i].Status != http.StatusServiceUnavailable {
					break
				}
			}
		})
	}
	close(start)
	senders.Wait()
	return replies
}

// Await returns the next value from a channel, or fails the test.
func Await[T any](t testing.TB, what string, from <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-from:
	case <-time.After(patience):
		t.Fatalf("waited %v in vain for %s", patience, what)
	}
	return value
}

// SleepPast waits until a published time has passed. Those are rounded to seconds.
func SleepPast(moment time.Time) { time.Sleep(time.Until(moment.Add(1100 * time.Millisecond))) }

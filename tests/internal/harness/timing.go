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
	statuses := make([]int, n)
	start := make(chan struct{})
	var senders sync.WaitGroup
	for i := range n {
		senders.Go(func() {
			<-start
			// On a starved machine the queue of writers can time out, and says to retry.
			for range 5 {
				if statuses[i] = send().Status; statuses[i] != http.StatusServiceUnavailable {
					break
				}
			}
		})
	}
	close(start)
	senders.Wait()
	counts := map[int]int{}
	for _, status := range statuses {
		counts[status]++
	}
	return counts
}

// SleepPast waits until a published time has passed. Those are rounded to seconds.
func SleepPast(moment time.Time) { time.Sleep(time.Until(moment.Add(1100 * time.Millisecond))) }

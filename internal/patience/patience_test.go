package patience

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

// A real stall needs a real process: see TestAStalledNodeAnswersOnceItRuns in tests/faults.
func TestEndsAsAnOrdinaryTimeoutDoes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		ctx, cancel := WithTimeout(t.Context(), time.Second)
		defer cancel()
		child, cancelChild := WithTimeout(ctx, time.Hour)
		defer cancelChild()
		<-child.Done()
		if took := time.Since(began); took != time.Second || ctx.Stalled() || !errors.Is(child.Err(), context.DeadlineExceeded) {
			t.Errorf("it ended after %v with %v; stalled: %t", took, child.Err(), ctx.Stalled())
		}

		left, leave := WithTimeout(t.Context(), time.Second)
		leave()
		time.Sleep(time.Minute)
		if !errors.Is(left.Err(), context.Canceled) {
			t.Errorf("after cancelling: %v", left.Err())
		}
	})
}

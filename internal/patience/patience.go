// Package patience has time-outs that count only the time in which this process
// could run.
//
// When a busy machine holds the process up for some seconds, every ordinary
// time-out ends the moment it runs again, although the answers are waiting to be
// read. The other side then gets the blame, and good connections are dropped.
package patience

import (
	"context"
	"errors"
	"sync"
	"time"
)

// step is the most that one stall takes from a time-out.
const step = 100 * time.Millisecond

// Context is a context with such a time-out.
type Context struct {
	context.Context
	cancel context.CancelCauseFunc
	began  time.Time
	limit  time.Duration

	mu      sync.Mutex // guards the rest
	timer   *time.Timer
	counted time.Duration
}

// WithTimeout is like [context.WithTimeout], but rounds up to 100 ms.
func WithTimeout(parent context.Context, limit time.Duration) (*Context, context.CancelFunc) {
	c := &Context{began: time.Now(), limit: limit}
	c.Context, c.cancel = context.WithCancelCause(parent)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.timer = time.AfterFunc(step, c.count)
	return c, func() {
		c.cancel(nil)
		c.timer.Stop()
	}
}

func (c *Context) count() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.counted += step; c.counted >= c.limit {
		c.cancel(context.DeadlineExceeded)
	} else if c.Err() == nil {
		c.timer.Reset(step)
	}
}

// Err is [context.DeadlineExceeded] once the time is up.
func (c *Context) Err() error {
	err := c.Context.Err()
	if err != nil && errors.Is(context.Cause(c.Context), context.DeadlineExceeded) {
		return context.DeadlineExceeded
	}
	return err
}

// Stalled reports whether the process has been held up for long enough to
// explain an ordinary time-out.
func (c *Context) Stalled() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return time.Since(c.began)-c.counted > 5*step
}

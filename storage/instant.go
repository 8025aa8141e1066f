package storage

import (
	"encoding/binary"
	"time"
)

// Instant is a time in Unix milliseconds. Zero means never.
type Instant int64

// At converts a time. The zero time becomes never.
func At(t time.Time) Instant {
	if t.IsZero() {
		return 0
	}
	return Instant(t.UnixMilli())
}

// Time converts to UTC. Never becomes the zero time.
func (i Instant) Time() time.Time {
	if i == 0 {
		return time.Time{}
	}
	return time.UnixMilli(int64(i)).UTC()
}

// Add returns the instant d later.
func (i Instant) Add(d time.Duration) Instant { return i + Instant(d.Milliseconds()) }

// Passed reports whether i has come by now.
func (i Instant) Passed(now Instant) bool { return i != 0 && i <= now }

// Earliest returns whichever of i and other comes first.
func (i Instant) Earliest(other Instant) Instant {
	if i == 0 || other != 0 && other < i {
		return other
	}
	return i
}

// NumberKey returns a key that sorts as n does.
func NumberKey(n uint64) string {
	return string(binary.BigEndian.AppendUint64(nil, n))
}

// Package storagetest checks that a backend keeps the promises of
// [storage.Store], [storage.Speculator] and [storage.Shared]. No backend skips any part of it.
package storagetest

import (
	"context"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// Backend makes a new, empty place for one test's data, and returns the
// function that opens a store there. The suite closes what it opens.
type Backend[S storage.Store] func(t *testing.T) (open func() (S, error))

// subject is the data under test.
type subject struct {
	// a and b reach the same data. They are two nodes, or one handle twice.
	a, b storage.Store
	// open makes another handle, once a and b are closed.
	open func() storage.Store
	// repeats means that Update may run its function more than once.
	repeats bool
}

// speculating stands a store's Speculate in for its Update.
type speculating struct{ storage.Store }

func (s speculating) Update(ctx context.Context, site string, fn func(storage.Tx) error) error {
	return storage.Speculate(ctx, s.Store, site, fn)
}

// speculated runs a test whose functions may be repeated through [storage.Speculate].
func speculated(test func(*testing.T, subject)) func(*testing.T, subject) {
	return func(t *testing.T, s subject) {
		s.a, s.b, s.repeats = speculating{s.a}, speculating{s.b}, true
		test(t, s)
	}
}

var storeTests = map[string]func(*testing.T, subject){
	"BinaryKeysInOrder":     testBinaryKeysInOrder,
	"EmptyValues":           testEmptyValues,
	"SizeLimits":            testSizeLimits,
	"ScanBounds":            testScanBounds,
	"Isolation":             testIsolation,
	"OwnWrites":             testOwnWrites,
	"Rollback":              testRollback,
	"Snapshot":              testSnapshot,
	"UseAfterEnd":           testUseAfterEnd,
	"Reopen":                testReopen,
	"Close":                 testClose,
	"CancelledBeforeCall":   testCancelledBeforeCall,
	"CancelledWhileWaiting": testCancelledWhileWaiting,
	"Counter":               testCounter,
	"ClaimOnce":             testClaimOnce,
	"FailingNeighbours":     testFailingNeighbours,
	"Model":                 testModel,

	"SpeculatedRollback":              speculated(testRollback),
	"SpeculatedUseAfterEnd":           speculated(testUseAfterEnd),
	"SpeculatedCancelledWhileWaiting": speculated(testCancelledWhileWaiting),
	"SpeculatedCounter":               speculated(testCounter),
	"SpeculatedClaimOnce":             speculated(testClaimOnce),
	"SpeculatedFailingNeighbours":     speculated(testFailingNeighbours),
	"SpeculatedChain":                 speculated(testChain),
}

var sharedTests = map[string]func(t *testing.T, a, b storage.Shared){
	"PeekFinds":        testPeekFinds,
	"PeekIsFresh":      testPeekIsFresh,
	"PeekDuringUpdate": testPeekDuringUpdate,
	"PeekEnds":         testPeekEnds,
}

// Run checks a store that one process has to itself.
func Run[S storage.Store](t *testing.T, backend Backend[S]) {
	runStoreTests(t, backend, false)
}

// RunShared checks all that [Run] does, then the same through two handles as
// two nodes, and Peek.
func RunShared[S storage.Shared](t *testing.T, backend Backend[S]) {
	t.Run("OneNode", func(t *testing.T) { runStoreTests(t, backend, false) })
	t.Run("TwoNodes", func(t *testing.T) { runStoreTests(t, backend, true) })
	for name, test := range sharedTests {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			open := backend(t)
			test(t, mustOpen(t, open), mustOpen(t, open))
		})
	}
}

func runStoreTests[S storage.Store](t *testing.T, backend Backend[S], twoNodes bool) {
	for name, test := range storeTests {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			open := backend(t)
			s := subject{open: func() storage.Store { return mustOpen(t, open) }}
			s.a = s.open()
			s.b = s.a
			if twoNodes {
				s.b = s.open()
			}
			test(t, s)
		})
	}
}

func mustOpen[S storage.Store](t *testing.T, open func() (S, error)) S {
	t.Helper()
	store, err := open()
	if err != nil {
		t.Fatalf("opening the store: %v", err)
	}
	t.Cleanup(func() { wantErr(t, "Close", store.Close(), nil) })
	return store
}

// Package want holds the assertions that the black-box tests share. A value
// that differs fails the test and lets it go on; a step that fails ends it.
package want

import (
	"os"
	"slices"
	"strings"
	"testing"
	"time"
)

// Equal reports a value that differs, and lets the test go on.
func Equal[T comparable](t testing.TB, what string, got, wanted T) {
	t.Helper()
	if got != wanted {
		t.Errorf("%s: want %v, got %v", what, wanted, got)
	}
}

// Set compares lists whose order the protocol leaves open.
func Set(t testing.TB, what string, got, wanted []string) {
	t.Helper()
	if !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(wanted))) {
		t.Errorf("%s: want %q, got %q", what, wanted, got)
	}
}

// Text checks that got holds each part.
func Text(t testing.TB, what, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("%s: want %q in %.1500s", what, part, got)
		}
	}
}

// NoText checks that got holds none of the parts.
func NoText(t testing.TB, what, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if at := strings.Index(got, part); at >= 0 {
			t.Errorf("%s: want no %q, got %.400q", what, part, got[max(0, at-200):])
		}
	}
}

// Prefix checks how got starts.
func Prefix(t testing.TB, what, got, prefix string) {
	t.Helper()
	if !strings.HasPrefix(got, prefix) {
		t.Errorf("%s: want %s…, got %q", what, prefix, got)
	}
}

// Expiry checks that a time is in UTC, and about one lifetime from now.
func Expiry(t testing.TB, what string, got time.Time, lifetime time.Duration) {
	t.Helper()
	if left := time.Until(got); left > lifetime+time.Second || left < lifetime-time.Minute || got.Location() != time.UTC {
		t.Errorf("%s: want a UTC time %v from now, got %v", what, lifetime, got)
	}
}

// PrivateFile checks that only its owner can read a file.
func PrivateFile(t testing.TB, path string) {
	t.Helper()
	info, err := os.Stat(path)
	NoError(t, err)
	Equal(t, "the mode of "+path, info.Mode().Perm(), 0o600)
}

// NoError ends the test if there is an error.
func NoError(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

package postgres

import (
	"slices"
	"strings"
)

// failure is an error of the database, on one line. pgx gives each attempt at a
// login a line of its own.
type failure struct{ cause error }

func databaseError(err error) error { return failure{err} }

func (f failure) Unwrap() error { return f.cause }

func (f failure) Error() string {
	head, rest, several := strings.Cut(f.cause.Error(), "\n\t")
	if !several {
		return "postgres: " + head
	}
	attempts := slices.Compact(strings.Split(rest, "\n\t"))
	// With sslmode=prefer, an attempt without TLS follows, and tells the real cause.
	refusedTLS := func(attempt string) bool { return strings.HasSuffix(attempt, "server refused TLS connection") }
	if !refusedTLS(attempts[len(attempts)-1]) {
		attempts = slices.DeleteFunc(attempts, refusedTLS)
	}
	return "postgres: " + head + " " + strings.Join(attempts, "; ")
}

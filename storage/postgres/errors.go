package postgres

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
)

// hasCode reports whether the server refused with one of these SQLSTATEs.
func hasCode(err error, codes ...string) bool {
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	return ok && slices.Contains(codes, refusal.Code)
}

func explainLockTimeout(err error) error {
	const lockNotAvailable = "55P03"
	if hasCode(err, lockNotAvailable) {
		return fmt.Errorf("%w: an earlier write has not ended, as when a synchronous standby is down; nothing was written", err)
	}
	return err
}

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

package bolt

import (
	"fmt"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// bbolt trusts its file. On a bad page it panics, or reads outside the file,
// which is a fatal signal unless the goroutine has called
// debug.SetPanicOnFault. The catch methods are deferred to turn both into
// storage.ErrDamaged.

// catch guards a call that runs only bbolt's code, where any panic is damage.
func (s *Store) catch(err *error) {
	if cause := recover(); cause != nil {
		*err = s.markDamaged(fmt.Sprint(cause))
	}
}

// catchWithLocksHeld is catch for the calls in which bbolt holds its locks.
func (s *Store) catchWithLocksHeld(err *error) {
	if cause := recover(); cause != nil {
		*err = s.markDamaged(fmt.Sprint(cause))
		s.stuck.Store(true)
	}
}

// catchFault guards a caller's function, which reads values straight from the
// mapped file. Its own panics pass through.
func (s *Store) catchFault(err *error) {
	switch cause := recover().(type) {
	case nil:
	case interface{ Addr() uintptr }:
		*err = s.markDamaged("a value lies outside the file")
	default:
		panic(cause)
	}
}

func (s *Store) markDamaged(cause string) error {
	err := fileError(s.path, damagef("%s", cause))
	s.damage.CompareAndSwap(nil, &err)
	return err
}

// damaged returns the first damage found, or nil.
func (s *Store) damaged() error {
	if err := s.damage.Load(); err != nil {
		return *err
	}
	return nil
}

func damagef(format string, args ...any) error {
	return fmt.Errorf("%w: %s", storage.ErrDamaged, fmt.Sprintf(format, args...))
}

func fileError(path string, err error) error {
	return fmt.Errorf("store file %s: %w", path, err)
}

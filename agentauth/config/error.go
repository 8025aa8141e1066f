package config

import (
	"errors"
	"strconv"
	"strings"
)

// Error is a mistake in one option.
type Error struct {
	// The subdirective, then the words that lead to the place within it:
	// "public_url", "header X-User", "provider https://idp.example first_link".
	// Access rules are counted from one: "rule 2".
	Option string

	// The mistake and its cure. It never holds a secret.
	Err error
}

func (e *Error) Error() string {
	option := e.Option
	if strings.ContainsFunc(option, func(r rune) bool { return !strconv.IsPrint(r) }) {
		option = strconv.Quote(option)
	}
	return option + ": " + e.Err.Error()
}

func (e *Error) Unwrap() error { return e.Err }

// RuleOption returns the [Error.Option] of the rule at an index.
func RuleOption(index int) string { return "rule " + strconv.Itoa(index+1) }

// at places err, which may be nil, at an option. If err is an [*Error], its
// option is taken to lie within that one.
func at(option string, err error) error {
	if err == nil {
		return nil
	}
	if inner, ok := errors.AsType[*Error](err); ok {
		return &Error{Option: option + " " + inner.Option, Err: inner.Err}
	}
	return &Error{Option: option, Err: err}
}

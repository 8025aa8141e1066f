// Package address gives each email address one spelling, so that no other
// spelling escapes a domain rule or a rate limit.
package address

import (
	"errors"
	"slices"
	"strings"
)

// The limits of RFC 5321.
const (
	maxLength      = 254
	maxLocalLength = 64
	maxLabelLength = 63
)

// Normalize trims and lower-cases an address. It accepts only ASCII dot-atoms
// around exactly one @. Errors never repeat the input.
func Normalize(text string) (string, error) {
	text = strings.TrimSpace(text)
	switch {
	case text == "":
		return "", errors.New("the address is empty")
	case len(text) > maxLength:
		return "", errors.New("the address is longer than 254 bytes")
	case strings.ContainsFunc(text, func(r rune) bool { return r > '~' }):
		// Checked before lower-casing, which maps the Kelvin sign to k.
		return "", errors.New("the address is not ASCII")
	case strings.Count(text, "@") != 1:
		return "", errors.New("the address must hold exactly one @")
	}
	text = strings.ToLower(text)
	local, domain, _ := strings.Cut(text, "@")
	// % and ! are left out: some mail servers route by them, to another domain.
	if len(local) > maxLocalLength || !dotted(local, "#$&'*+-/=?^_`{|}~", maxLocalLength) {
		return "", errors.New("the part before the @ is not a plain mailbox name")
	}
	if !IsDomain(domain) {
		return "", errors.New("the part after the @ is not a domain name")
	}
	return text, nil
}

// IsDomain reports whether text is a lower-case domain name.
func IsDomain(text string) bool {
	return dotted(text, "-", maxLabelLength)
}

// InDomains reports whether a normalized address is in exactly one of the
// domains. No domains means no restriction.
func InDomains(email string, domains []string) bool {
	_, domain, _ := strings.Cut(email, "@")
	return len(domains) == 0 || slices.Contains(domains, domain)
}

// dotted reports whether text is non-empty runs of letters, digits and
// symbols, joined by single dots.
func dotted(text, symbols string, maxRun int) bool {
	foreign := func(r rune) bool {
		return (r < 'a' || r > 'z') && (r < '0' || r > '9') && !strings.ContainsRune(symbols, r)
	}
	for run := range strings.SplitSeq(text, ".") {
		if run == "" || len(run) > maxRun || strings.ContainsFunc(run, foreign) {
			return false
		}
	}
	return true
}

// Package address gives each email address one spelling, so that no other
// spelling escapes a domain rule or a rate limit.
package address

import (
	"errors"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/net/idna"
	"golang.org/x/text/unicode/norm"
)

// The limits of RFC 5321.
const (
	maxLength      = 254
	maxLocalLength = 64
	maxLabelLength = 63
)

var errTooLong = errors.New("the address is longer than 254 bytes")

// Normalize trims and lower-cases an address, and gives an international domain
// its xn-- form. It accepts only dot-atoms around exactly one @, and only ASCII
// before it. Errors never repeat the input.
func Normalize(text string) (string, error) {
	text = strings.TrimSpace(text)
	local, domain, _ := strings.Cut(text, "@")
	switch {
	case text == "":
		return "", errors.New("the address is empty")
	case len(text) > maxLength:
		return "", errTooLong
	case strings.Count(text, "@") != 1:
		return "", errors.New("the address must hold exactly one @")
	case !isASCII(local):
		// Checked before lower-casing, which maps the Kelvin sign to k.
		return "", errors.New("the part before the @ is not ASCII")
	}
	local, domain = strings.ToLower(local), NormalizeDomain(domain)
	// % and ! are left out: some mail servers route by them, to another domain.
	if len(local) > maxLocalLength || !dotted(local, "#$&'*+-/=?^_`{|}~", maxLocalLength) {
		return "", errors.New("the part before the @ is not a plain mailbox name")
	}
	if !IsDomain(domain) {
		return "", errors.New("the part after the @ is not a domain name")
	}
	if len(local)+1+len(domain) > maxLength {
		return "", errTooLong
	}
	return local + "@" + domain, nil
}

// Canonical is [Normalize], with "" for text that is not an address.
func Canonical(text string) string {
	email, _ := Normalize(text)
	return email
}

// NormalizeDomain returns a domain as [Normalize] would, or text that is not one.
func NormalizeDomain(domain string) string {
	if isASCII(domain) {
		return strings.ToLower(domain)
	}
	// IDNA maps full-width letters, the Kelvin sign and much else to other
	// text. Whoever verified such an address may not have done the same.
	ascii, err := idna.Lookup.ToASCII(domain)
	back, _ := idna.Lookup.ToUnicode(ascii)
	passesForASCII := func(r rune) bool { return r > unicode.MaxASCII && unicode.ToLower(r) <= unicode.MaxASCII }
	if err != nil || !utf8.ValidString(domain) || back != norm.NFC.String(strings.ToLower(domain)) || strings.ContainsFunc(domain, passesForASCII) {
		return ""
	}
	return ascii
}

// InUnicode returns a normalized address with its domain as people write it.
func InUnicode(email string) string {
	local, domain, _ := strings.Cut(email, "@")
	if written, err := idna.Lookup.ToUnicode(domain); err == nil {
		return local + "@" + written
	}
	return email
}

// Spelling returns an address as it was given, for applications that match it
// exactly. It returns "" if that is the normalized address, or not an address.
func Spelling(text string) string {
	text = strings.TrimSpace(text)
	if email, err := Normalize(text); err != nil || email == text {
		return ""
	}
	return text
}

func isASCII(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r > unicode.MaxASCII })
}

// IsDomain reports whether text is a lower-case domain name.
func IsDomain(text string) bool {
	return dotted(text, "-", maxLabelLength)
}

// InDomains reports whether a normalized address is in exactly one of the
// domains. No domains means no restriction.
func InDomains(email string, domains []string) bool {
	_, domain, _ := strings.Cut(email, "@")
	return len(domains) == 0 || domain != "" && slices.ContainsFunc(domains, func(listed string) bool {
		return NormalizeDomain(listed) == domain
	})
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

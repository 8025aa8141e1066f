package address

import (
	"strings"
	"testing"
)

func TestNormalizeGivesOneSpelling(t *testing.T) {
	for input, want := range map[string]string{
		"\tAda@Example.COM\n":      "ada@example.com",
		"Ann@BÜCHER.example":       "ann@xn--bcher-kva.example",
		"ann@bu\u0308cher.example": "ann@xn--bcher-kva.example",
		"ann@straße.example":       "ann@xn--strae-oqa.example",
		"o'hara+tag@mail.example":  "o'hara+tag@mail.example",
		"first.last@sub-1.example": "first.last@sub-1.example",
	} {
		if got, err := Normalize(input); got != want || err != nil {
			t.Errorf("Normalize(%q) = %q, %v; want %q", input, got, err, want)
		}
	}
}

func TestNormalizeRefusesAmbiguousAddresses(t *testing.T) {
	for _, input := range []string{
		"", "ada", "@example.com", "ada@", "ada@evil.example@example.com", "ada@example.com.",
		"\u212aim@example.com", `"a b"@example.com`, "Ada <ada@example.com>", "ada@example.com\r\nBcc: x",
		"ada%evil.example@example.com", "a..b@example.com", "ada@[127.0.0.1]", "a\x00@example.com",
		"ada@\uff45xample.com", "ada@\u212aey.example", "ada@ex\u00adample.com", "ada@example\u3002com", "ada@\xff.example", "adà@example.com",
		strings.Repeat("a", 65) + "@example.com",
	} {
		if got, err := Normalize(input); err == nil {
			t.Errorf("Normalize(%q) = %q, want an error", input, got)
		}
	}
}

func TestInDomainsMatchesWholeDomains(t *testing.T) {
	for email, want := range map[string]bool{
		"ada@example.com": true, "ada@sub.example.com": false, "ada@badexample.com": false, "": false, "ann@xn--bcher-kva.example": true,
	} {
		if got := InDomains(email, []string{"example.com", "bücher.example"}); got != want {
			t.Errorf("InDomains(%q) = %v", email, got)
		}
	}
}

package tokens

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/address"
)

// The lengths of an E.164 number.
const (
	minPhoneDigits = 7
	maxPhoneDigits = 15
)

// verifiedContacts returns the address and phone number that a provider
// vouches for, as [Identity] has them.
func verifiedContacts(claims *object, provider *config.Provider) (email, spelling, phone string) {
	claimed := vouchedEmail(claims, provider.EmailClaim, provider.TrustEmail)
	email, err := address.Normalize(claimed)
	if claimed != "" && err != nil {
		// The number alone could find someone whom the address rules out.
		return "", "", ""
	}
	return email, address.Spelling(claimed), verifiedPhone(claims)
}

// whyNoContact tells why [verifiedContacts] found nothing, and what would help.
func whyNoContact(claims *object, provider *config.Provider) string {
	name := cmp.Or(provider.EmailClaim, config.DefaultEmailClaim)
	switch {
	case claims.anyText(name) == "":
		return fmt.Sprintf("The token has no %s, nor a verified international phone_number, and its sub and tenant are not linked; the provider must send one, or the operator name the address's claim in email_claim.", name)
	case deniesEmail(claims):
		return fmt.Sprintf("The token's email_verified is not true, which rules out its %s; have the user verify their address at the provider.", name)
	case vouchedEmail(claims, name, provider.TrustEmail) == "":
		return fmt.Sprintf("Nothing vouches for the token's %s; the provider must send email_verified, or the operator set trust_email.", name)
	default:
		return fmt.Sprintf("The token's %s is not a plain email address; the provider must send one.", name)
	}
}

// vouchedEmail returns the address in the named claim as it was sent, or "" if
// it is not verified. email_verified vouches for email alone, but its denial
// holds against any claim and any trust.
func vouchedEmail(claims *object, name string, trusted bool) string {
	name = cmp.Or(name, config.DefaultEmailClaim)
	email, verified := claims.anyText(name), claims.isTrue("email_verified")
	if verified && name == config.DefaultEmailClaim || trusted && !deniesEmail(claims) {
		return email
	}
	return ""
}

func deniesEmail(claims *object) bool {
	return claims.has("email_verified") && !claims.isTrue("email_verified")
}

// verifiedPhone returns the number as + and digits. One without a country
// code or with an extension does not count: it could be several people's.
func verifiedPhone(claims *object) string {
	phone := strings.Map(func(r rune) rune {
		if strings.ContainsRune(" -.()", r) {
			return -1
		}
		return r
	}, claims.anyText("phone_number"))
	digits, international := strings.CutPrefix(phone, "+")
	if !claims.isTrue("phone_number_verified") || !international || len(digits) < minPhoneDigits || len(digits) > maxPhoneDigits ||
		digits[0] == '0' || strings.Trim(digits, "0123456789") != "" {
		return ""
	}
	return phone
}

package core

import (
	"net/netip"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// Network is what per-IP limits count by: the address or, since one IPv6 host
// commonly owns a whole /64, that prefix. Callers without an IP share one count.
func (c Caller) Network() string {
	ip, err := netip.ParseAddr(c.IP)
	if err != nil {
		return "unknown"
	}
	if ip = ip.Unmap(); ip.Is4() {
		return ip.String()
	}
	return netip.PrefixFrom(ip, 64).Masked().String()
}

// MailAddressLimit is the [Refusal.Limit] for an address that has had its mails.
const MailAddressLimit = "mail_address"

// budget is one count under one limit.
type budget struct {
	name    string
	subject string
	limit   config.Limit
}

func (b budget) key() string { return b.name + " " + b.subject }

// spend takes one from each budget, in order. A refusal rolls the transaction
// back, so a refused request spends from none.
func (t *txn) spend(budgets ...budget) error {
	for _, b := range budgets {
		if b.limit.Count == 0 {
			continue
		}
		window := getOrZero(t, storage.Counters, b.key())
		if err := t.take(window, b); err != nil {
			return err
		}
		put(t, storage.Counters, b.key(), window)
	}
	return nil
}

func (t *txn) usedUp(b budget) bool {
	return b.limit.Count > 0 && getOrZero(t, storage.Counters, b.key()).Wait(t.at, b.limit.Count) > 0
}

func (t *txn) take(window *storage.Window, b budget) error {
	if b.limit.Count == 0 {
		return nil
	}
	if wait := window.Take(t.at, b.limit.Count, b.limit.Window.Std()); wait > 0 {
		return Limited(b.name, wait)
	}
	return nil
}

func (t *txn) spendAnonymousStart() error {
	limits := &t.cfg.RateLimits
	return t.spend(budget{"anonymous_ip", t.caller.Network(), limits.AnonymousIP}, budget{"anonymous", "", limits.Anonymous})
}

func (t *txn) spendExchange(reg *storage.Registration) error {
	limits := &t.cfg.RateLimits
	budgets := []budget{{"exchange", reg.ID, limits.Exchange}}
	if reg.Status == storage.StatusAnonymous {
		budgets = append(budgets, budget{"anonymous_exchange", reg.ID, limits.AnonymousExchange})
	}
	return t.spend(budgets...)
}

// purpose keeps apart the counts of two kinds of mail. Otherwise an agent could
// start claims until its owner can no longer sign in to revoke it.
type purpose string

const (
	forClaim purpose = ""
	forLogin purpose = "login "
)

func (t *txn) senderBudget(why purpose) budget {
	return budget{"mail_ip", string(why) + t.caller.Network(), t.cfg.RateLimits.MailIP}
}

func (c *Core) addressBudget(why purpose, email string) budget {
	return budget{MailAddressLimit, string(why) + email, c.cfg.RateLimits.MailAddress}
}

func (c *Core) siteBudget(why purpose) budget {
	return budget{"mail", string(why), c.cfg.RateLimits.Mail}
}

func (t *txn) spendMail(email string) error {
	return t.spend(t.senderBudget(forClaim), t.addressBudget(forClaim, email), t.siteBudget(forClaim))
}

// spendAttempt pays for an attempt and its first mail. The address pays only
// when that goes out, or strangers could use up its budget unnoticed.
func (t *txn) spendAttempt(kind storage.Ceremony, email string) error {
	if kind == storage.MailedCode {
		return t.spendMail(email)
	}
	return t.spend(t.senderBudget(forClaim), t.siteBudget(forClaim))
}

// claimMailCost is what a claim's mail gives back if it does not go out. The
// caller's own budget stays spent, or undeliverable addresses would be free to try.
func (c *Core) claimMailCost(email string) []budget {
	return []budget{c.addressBudget(forClaim, email), c.siteBudget(forClaim)}
}

func (t *txn) refund(budgets []budget) {
	for _, b := range budgets {
		if window := get(t, storage.Counters, b.key()); window != nil && window.Count > 0 {
			window.Count--
			put(t, storage.Counters, b.key(), window)
		}
	}
}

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
	return t.spend(budget{"exchange", reg.ID, t.cfg.RateLimits.Exchange})
}

// purpose keeps apart the counts of two kinds of mail. Otherwise an agent could
// start claims until its owner can no longer sign in to revoke it.
type purpose string

const (
	forClaim purpose = ""
	forLogin purpose = "login "
)

func (t *txn) spendMail(why purpose, email string) error {
	if err := t.spend(budget{"mail_ip", string(why) + t.caller.Network(), t.cfg.RateLimits.MailIP}); err != nil {
		return err
	}
	return t.spend(t.deliveryBudgets(why, email)...)
}

// refundMail undoes spendMail for a mail that did not go out. The caller's own
// budget stays spent, or undeliverable addresses would be free to try.
func (t *txn) refundMail(why purpose, email string) {
	for _, b := range t.deliveryBudgets(why, email) {
		if window := get(t, storage.Counters, b.key()); window != nil && window.Count > 0 {
			window.Count--
			put(t, storage.Counters, b.key(), window)
		}
	}
}

func (t *txn) deliveryBudgets(why purpose, email string) []budget {
	limits := &t.cfg.RateLimits
	return []budget{{"mail_address", string(why) + email, limits.MailAddress}, {"mail", string(why), limits.Mail}}
}

// Package mail writes and delivers the two mails that people get: an agent's
// request for access, and a link to sign in with.
//
// Programs read these mails too, so they keep three promises: the first link
// is the one to act on, the code is the only run of six digits outside links,
// and in the text part the code and each link have a line to themselves.
package mail

import (
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	netmail "net/mail"
	"net/netip"
	"net/url"
	"strings"
	"time"

	gomail "github.com/wneessen/go-mail"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/address"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// Message is one mail to one person.
type Message struct {
	To string
	// Link is the page to act on.
	Link      string
	ExpiresIn time.Duration
	// Request is nil for a link that signs in to the connections page.
	Request *Request
	// Code is six digits to read to the agent, or "" when the mail holds
	// only the link.
	Code string
	// TypedCode says that the page will ask for a code that the agent shows.
	TypedCode bool
	// BrowserCode is for the page on which an OAuth request began. Link then
	// works only in that browser.
	BrowserCode string
}

// Request is what an agent asks for.
type Request struct {
	Agent storage.Agent
	// Provider is the configured name, or "" for an agent that registered by itself.
	Provider string
	Platform string
	// Receiver is where an OAuth client's code would go.
	Receiver string
	Scopes   []config.Scope
	IP       string
	At       time.Time
}

// transport is a way for mail to leave.
type transport interface {
	encoding() gomail.Encoding
	deliver(ctx context.Context, msg *gomail.Msg) error
}

// Mailer sends one site's mail. It is safe for concurrent use, and holds
// nothing open between mails.
type Mailer struct {
	cfg       *config.Config
	domain    string
	from      *netmail.Address
	transport transport
}

// New returns the mailer for cfg.Mail, which must be set. It touches neither
// network nor disk.
func New(cfg *config.Config, log *slog.Logger) (*Mailer, error) {
	domain := domainOf(cfg.PublicURL)
	from, err := sender(cfg, domain)
	if err != nil {
		return nil, err
	}
	m := &Mailer{cfg: cfg, domain: domain, from: from}
	if cfg.Mail.SMTP == nil {
		m.transport = &folder{path: cfg.Mail.Dir, log: log}
	} else if m.transport, err = newServer(cfg.Mail.SMTP, domain, log); err != nil {
		return nil, err
	}
	return m, nil
}

// sender returns the From address, under the service's name unless it has its own.
func sender(cfg *config.Config, domain string) (*netmail.Address, error) {
	text := "no-reply@" + domain
	if smtp := cfg.Mail.SMTP; smtp != nil && smtp.From != "" {
		text = smtp.From
	}
	from, err := netmail.ParseAddress(text)
	if err != nil {
		return nil, fmt.Errorf(`mail: from %q is neither an address nor "Name <address>": %w`, text, err)
	}
	if from.Name == "" {
		from.Name = protocol.OneLine(cfg.Name, maxNameLength)
	}
	return from, nil
}

// domainOf returns the name that the site goes by in mail.
func domainOf(publicURL string) string {
	site, err := url.Parse(publicURL)
	if err != nil {
		return "localhost"
	}
	if _, err := netip.ParseAddr(site.Hostname()); err == nil {
		return "localhost"
	}
	return strings.TrimSuffix(site.Hostname(), ".")
}

// Send delivers a message within about ten seconds. It returns nil once the
// mail server has accepted it, or the file is in place.
func (m *Mailer) Send(ctx context.Context, message Message) error {
	msg, err := m.compose(message)
	if err != nil {
		return fmt.Errorf("composing mail: %w", err)
	}
	return m.transport.deliver(ctx, msg)
}

func (m *Mailer) compose(message Message) (*gomail.Msg, error) {
	to, err := address.Normalize(message.To)
	if err != nil {
		return nil, err
	}
	view, err := newView(m.cfg, message)
	if err != nil {
		return nil, err
	}
	text, html, err := view.render()
	if err != nil {
		return nil, err
	}
	msg := gomail.NewMsg(
		gomail.WithEncoding(m.transport.encoding()),
		gomail.WithBoundary(randomLetters()),
		gomail.WithNoDefaultUserAgent(),
	)
	msg.FromMailAddress(m.from)
	msg.ToMailAddress(&netmail.Address{Address: to})
	msg.Subject(view.Subject)
	// The default id would give away this machine's host name.
	msg.SetMessageIDWithValue(randomLetters() + "@" + m.domain)
	// An out-of-office reply might quote the code.
	msg.SetGenHeader("Auto-Submitted", "auto-generated")
	msg.SetBodyString(gomail.TypeTextPlain, text)
	msg.AddAlternativeString(gomail.TypeTextHTML, html)
	return msg, nil
}

// randomLetters returns a unique word in which nothing looks like a code.
func randomLetters() string {
	return strings.Map(func(r rune) rune {
		if '0' <= r && r <= '9' {
			return 'a' + r - '0'
		}
		return r
	}, rand.Text())
}

package mail

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
)

func smtpMailer(smtp config.SMTP) (*Mailer, *server) {
	mailer := newMailer(siteWith(config.Mail{SMTP: &smtp}))
	return mailer, mailer.transport.(*server)
}

func TestSMTP(t *testing.T) {
	login := config.SMTP{Username: username, Password: password}
	for name, c := range map[string]struct {
		inbox   inbox
		smtp    config.SMTP
		remote  bool // treats the server as if it were off loopback
		overTLS bool
		failure string
	}{
		"STARTTLS":                {inbox: inbox{certificate: trusted, mechanism: "PLAIN"}, smtp: login, remote: true, overTLS: true},
		"STARTTLS not offered":    {inbox: inbox{mechanism: "PLAIN"}, smtp: login, remote: true, failure: "does not offer STARTTLS"},
		"STARTTLS, untrusted":     {inbox: inbox{certificate: selfSigned}, remote: true, failure: "certificate"},
		"implicit TLS":            {inbox: inbox{certificate: trusted, implicitTLS: true, mechanism: "LOGIN"}, smtp: login, overTLS: true},
		"implicit TLS, untrusted": {inbox: inbox{certificate: selfSigned, implicitTLS: true}, failure: "certificate"},
		"loopback without TLS":    {inbox: inbox{mechanism: "LOGIN"}, smtp: login},
		"loopback, self-signed":   {inbox: inbox{certificate: selfSigned}, overTLS: true},
		"loopback, broken TLS":    {inbox: inbox{certificate: &tls.Config{}}},
		"plaintext":               {inbox: inbox{certificate: trusted, mechanism: "PLAIN"}, smtp: config.SMTP{Username: username, Password: password, Plaintext: true}},
		"wrong password":          {inbox: inbox{mechanism: "PLAIN"}, smtp: config.SMTP{Username: username, Password: password + "s"}, failure: "logging in: 535"},
		"no way to log in":        {inbox: inbox{mechanism: "GSSAPI"}, smtp: login, failure: "offers none of"},
		"sender refused":          {inbox: inbox{refuses: "MAIL"}, failure: "sender: 550"},
		"recipient refused":       {inbox: inbox{refuses: "RCPT"}, failure: "mailbox: 550"},
		"message refused":         {inbox: inbox{refuses: "DATA"}, failure: "message: 550"},
	} {
		t.Run(name, func(t *testing.T) {
			if c.inbox.certificate == trusted && (runtime.GOOS == "darwin" || runtime.GOOS == "windows") {
				t.Skip("this system's roots do not come from SSL_CERT_FILE")
			}
			url, deliveries := c.inbox.start(t)
			c.smtp.URL, c.smtp.From = url, "Notes Team <agents@example.com>"
			mailer, server := smtpMailer(c.smtp)
			if c.remote {
				server.security = requireSTARTTLS
			}
			err := mailer.Send(t.Context(), requestMessage())
			if c.failure != "" {
				if err == nil || !strings.Contains(err.Error(), c.failure) || strings.Contains(err.Error(), password) || len(deliveries) > 0 {
					t.Fatalf("got %v and %d mails, want %q and none", err, len(deliveries), c.failure)
				}
				return
			}
			if err != nil || len(deliveries) != 1 {
				t.Fatalf("got %v and %d mails", err, len(deliveries))
			}
			got := <-deliveries
			if got.from != "agents@example.com" || got.to != "ada@example.com" || got.user != c.smtp.Username || got.overTLS != c.overTLS {
				t.Errorf("from %q to %q as %q, over TLS: %v", got.from, got.to, got.user, got.overTLS)
			}
			checkPromises(t, parse(got.raw), requestMessage())
		})
	}
}

func TestServerURL(t *testing.T) {
	for _, c := range []struct {
		smtp     config.SMTP
		address  string
		security security
	}{
		{config.SMTP{URL: "smtp://mail.example.com"}, "mail.example.com:587", requireSTARTTLS},
		{config.SMTP{URL: "smtp://mail.example.com:25"}, "mail.example.com:25", requireSTARTTLS},
		{config.SMTP{URL: "smtps://mail.example.com"}, "mail.example.com:465", implicitTLS},
		{config.SMTP{URL: "smtp://mail.example.com", Plaintext: true}, "mail.example.com:25", noTLS},
		{config.SMTP{URL: "smtp://[::1]"}, "[::1]:25", optionalSTARTTLS},
	} {
		if _, server := smtpMailer(c.smtp); server.address() != c.address || server.security != c.security {
			t.Errorf("%+v: got %s with security %d", c.smtp, server.address(), server.security)
		}
	}
	for _, smtp := range []config.SMTP{
		{URL: "https://mail.example.com"}, {URL: "smtp://"}, {URL: "smtp://user:secret@mail.example.com"},
		{URL: "smtps://mail.example.com", Plaintext: true}, {URL: "smtp://mail.example.com", From: "a@example.com\r\nBcc: b@example.com"},
	} {
		if _, err := New(siteWith(config.Mail{SMTP: &smtp}), slog.New(slog.DiscardHandler)); err == nil || strings.Contains(err.Error(), "secret") {
			t.Errorf("%+v: got %v", smtp, err)
		}
	}
}

func TestALocalNameMustLeadToLoopback(t *testing.T) {
	_, server := smtpMailer(config.SMTP{URL: "smtp://mail.localhost"})
	for _, attempt := range []security{optionalSTARTTLS, noTLS} {
		elsewhere, peer := net.Pipe()
		peer.Close()
		if _, err := server.greet(elsewhere, attempt); err == nil || !strings.Contains(err.Error(), "does not lead to this machine") {
			t.Errorf("with security %d: got %v", attempt, err)
		}
	}
}

func TestAHangEndsAtEveryStep(t *testing.T) {
	silent, _ := startScript(t)
	handshake, _ := startScript(t, "220 hello", "250-hello\r\n250 STARTTLS", "220 go on")
	urls := map[string]string{"greeting": "smtp://" + silent, "implicit TLS": "smtps://" + silent, "STARTTLS": "smtp://" + handshake}
	for _, step := range []string{"EHLO", "AUTH", "MAIL", "RCPT", "DATA"} {
		urls[step], _ = inbox{certificate: selfSigned, mechanism: "PLAIN", hangs: step}.start(t)
	}
	var senders sync.WaitGroup
	for step, url := range urls {
		mailer, server := smtpMailer(config.SMTP{URL: url, Username: username, Password: password})
		server.timeout = 500 * time.Millisecond
		senders.Go(func() {
			if err := mailer.Send(t.Context(), requestMessage()); !errors.Is(err, context.DeadlineExceeded) {
				t.Errorf("%s: got %v", step, err)
			}
		})
	}
	senders.Wait()
}

func TestOddServers(t *testing.T) {
	t.Parallel()
	takesMail := []string{"250 ok", "250 ok", "354 go on", "250 queued"}
	for name, c := range map[string]struct {
		replies       []string
		user, failure string
	}{
		"fails after delivery": {replies: append([]string{"220 hello", "250 hello"}, append(takesMail, "421 gone")...)},
		"hangs after delivery": {replies: append([]string{"220 hello", "250 hello"}, takesMail...)},
		"offers only CRAM-MD5": {replies: append([]string{"220 hello", "250-hello\r\n250 AUTH CRAM-MD5", "334 bm9uY2U=", "235 ok"}, append(takesMail, "221 bye")...), user: username},
		"never stops talking":  {replies: []string{strings.Repeat("220-more\r\n", maxReplyBytes/10+100)}, failure: "greeting"},
	} {
		host, closed := startScript(t, c.replies...)
		mailer, _ := smtpMailer(config.SMTP{URL: "smtp://" + host, Username: c.user, Password: password})
		err := mailer.Send(t.Context(), requestMessage())
		if got := cmp.Or(err, errors.New("")).Error(); (err == nil) != (c.failure == "") || !strings.Contains(got, c.failure) || errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("%s: got %v, want %q", name, err, c.failure)
		}
		<-closed
	}
}

func TestARefusedMailboxIsToldFromAnOutage(t *testing.T) {
	for reply, isMailbox := range map[string]bool{
		"550 5.1.1 <ada@example.com>: Recipient address rejected: User unknown in relay recipient table": true,
		"550-5.1.1 No such account.\r\n550 5.1.1 Check the address.":                                     true,
		"556 5.1.10 Null MX":                                               true,
		"552 5.2.2 Mailbox full":                                           true,
		"550 5.4.1 Recipient address rejected: Access denied":              true,
		"550 Unrouteable address":                                          true,
		"550 <relay@example.com> unknown":                                  true,
		"450 4.1.1 Try again":                                              false,
		"554 5.7.1 <ada@example.com>: Relay access denied":                 false,
		"550 5.7.1 No":                                                     false,
		"550 relay not permitted":                                          false,
		"550 Sender verify failed":                                         false,
		"550 5.1.0 <a@example.com>: Sender address rejected: User unknown": false,
		"553 5.1.8 Domain does not exist":                                  false,
		"530 Log in first":                                                 false,
		"503 Bad sequence":                                                 false,
	} {
		host, _ := startScript(t, "220 hello", "250 hello", "250 ok", reply)
		mailer, _ := smtpMailer(config.SMTP{URL: "smtp://" + host})
		if err := mailer.Send(t.Context(), requestMessage()); err == nil || errors.Is(err, ErrRecipientRefused) != isMailbox {
			t.Errorf("%q: got %v", reply, err)
		}
	}
}

func TestConnectionsAreBounded(t *testing.T) {
	url, deliveries := inbox{}.start(t)
	mailer, server := smtpMailer(config.SMTP{URL: url})
	for range maxConnections {
		server.slots <- struct{}{}
	}
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if err := mailer.Send(ctx, requestMessage()); err == nil || !strings.Contains(err.Error(), "waiting for a connection") {
		t.Errorf("with every connection taken, got %v", err)
	}

	<-server.slots
	var senders sync.WaitGroup
	for range 10 {
		senders.Go(func() {
			if err := mailer.Send(t.Context(), requestMessage()); err != nil {
				t.Error(err)
			}
		})
	}
	senders.Wait()
	if len(deliveries) != 10 {
		t.Errorf("%d of 10 mails got through one free connection", len(deliveries))
	}
}

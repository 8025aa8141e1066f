package harness

import (
	"crypto/tls"
	"encoding/pem"
	"io"
	"log"
	"net"
	"net/http/httptest"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/emersion/go-sasl"
	"github.com/emersion/go-smtp"
)

// SMTPOptions says what a [Mailbox] demands. The zero value demands nothing.
type SMTPOptions struct {
	StartTLS    bool
	ImplicitTLS bool
	Username    string
	Password    string
}

// MailMode is how a [Mailbox] treats new mail.
type MailMode int

// The modes.
const (
	AcceptMail    MailMode = iota
	RefuseMail             // answer 451
	HangOnMail             // answer nothing until the mode changes, then 451
	KnowNoMailbox          // answer each recipient with 550
)

// Mailbox is an SMTP server that keeps what it receives.
type Mailbox struct {
	URL string

	options     SMTPOptions
	certificate string // the PEM file that clients must trust, with TLS

	mu      sync.Mutex // guards everything below
	changed *sync.Cond // signals a new mode
	mode    MailMode
	inboxes map[string][]delivery
	read    map[string]int
}

type delivery struct {
	raw       []byte
	encrypted bool
}

// StartMailbox serves on a free loopback port until the test ends.
func StartMailbox(t testing.TB, options SMTPOptions) *Mailbox {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	m := &Mailbox{
		URL:     "smtp://" + listener.Addr().String(),
		options: options,
		inboxes: map[string][]delivery{},
		read:    map[string]int{},
	}
	m.changed = sync.NewCond(&m.mu)

	server := smtp.NewServer(smtp.BackendFunc(func(conn *smtp.Conn) (smtp.Session, error) {
		return &session{mailbox: m, conn: conn}, nil
	}))
	server.Domain, server.AllowInsecureAuth, server.ErrorLog = "localhost", true, log.New(io.Discard, "", 0)
	switch {
	case options.StartTLS:
		server.TLSConfig = m.newTLSConfig(t)
	case options.ImplicitTLS:
		m.URL = "smtps://" + listener.Addr().String()
		listener = tls.NewListener(listener, m.newTLSConfig(t))
	}
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() {
		m.SetMode(RefuseMail)
		_ = listener.Close()
		_ = server.Close()
	})
	return m
}

// newTLSConfig borrows httptest's certificate, which is valid for 127.0.0.1.
func (m *Mailbox) newTLSConfig(t testing.TB) *tls.Config {
	lender := httptest.NewTLSServer(nil)
	defer lender.Close()
	m.certificate = filepath.Join(t.TempDir(), "smtp.pem")
	block := &pem.Block{Type: "CERTIFICATE", Bytes: lender.Certificate().Raw}
	check(t, os.WriteFile(m.certificate, pem.EncodeToMemory(block), 0o600))
	return &tls.Config{Certificates: lender.TLS.Certificates}
}

func (m *Mailbox) env() []string {
	if m.certificate == "" {
		return []string{"SMTP=" + m.URL}
	}
	return []string{"SMTP=" + m.URL, "SSL_CERT_FILE=" + m.certificate}
}

// SetMode changes how new mail is treated.
func (m *Mailbox) SetMode(mode MailMode) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.mode = mode
	m.changed.Broadcast()
}

// Count returns how many mails an address has received, read or not.
func (m *Mailbox) Count(address string) int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return len(m.inboxes[address])
}

// Next waits for the oldest mail to an address that Next has not yet returned.
func (m *Mailbox) Next(t testing.TB, address string) Message {
	t.Helper()
	var next delivery
	Eventually(t, "a mail to "+address, func() bool {
		m.mu.Lock()
		defer m.mu.Unlock()
		unread := m.inboxes[address][m.read[address]:]
		if len(unread) > 0 {
			next = unread[0]
			m.read[address]++
		}
		return len(unread) > 0
	})
	return parseMessage(t, next)
}

type session struct {
	mailbox       *Mailbox
	conn          *smtp.Conn
	authenticated bool
	recipients    []string
}

func (s *session) AuthMechanisms() []string { return []string{sasl.Plain} }

func (s *session) Auth(string) (sasl.Server, error) {
	return sasl.NewPlainServer(func(_, username, password string) error {
		s.authenticated = username == s.mailbox.options.Username && password == s.mailbox.options.Password
		if !s.authenticated {
			return smtp.ErrAuthFailed
		}
		return nil
	}), nil
}

func (s *session) Mail(string, *smtp.MailOptions) error {
	m := s.mailbox
	if m.options.Username != "" && !s.authenticated {
		return smtp.ErrAuthRequired
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.mode == AcceptMail || m.mode == KnowNoMailbox {
		return nil
	}
	for m.mode == HangOnMail {
		m.changed.Wait()
	}
	return &smtp.SMTPError{Code: 451, Message: "Try again later"}
}

func (s *session) Rcpt(to string, _ *smtp.RcptOptions) error {
	s.mailbox.mu.Lock()
	defer s.mailbox.mu.Unlock()
	if s.mailbox.mode == KnowNoMailbox {
		return &smtp.SMTPError{Code: 550, EnhancedCode: smtp.EnhancedCode{5, 1, 1}, Message: "no such mailbox"}
	}
	s.recipients = append(s.recipients, to)
	return nil
}

func (s *session) Data(data io.Reader) error {
	raw, err := io.ReadAll(data)
	if err != nil {
		return err
	}
	_, encrypted := s.conn.TLSConnectionState()
	s.mailbox.mu.Lock()
	defer s.mailbox.mu.Unlock()
	for _, to := range s.recipients {
		s.mailbox.inboxes[to] = append(s.mailbox.inboxes[to], delivery{raw, encrypted})
	}
	return nil
}

func (s *session) Reset() { s.recipients = nil }

func (s *session) Logout() error { return nil }

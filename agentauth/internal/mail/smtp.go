package mail

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/url"
	"slices"
	"strings"
	"time"

	gomail "github.com/wneessen/go-mail"
	"github.com/wneessen/go-mail/smtp"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/outbound"
)

const (
	// sendTimeout bounds a whole delivery, with its wait for a connection.
	sendTimeout    = 10 * time.Second
	quitTimeout    = time.Second
	maxConnections = 16
	// maxReplyBytes bounds all that a server sends, its certificates included.
	maxReplyBytes = 128 << 10
)

// security is how a connection to the mail server is protected.
type security int

const (
	requireSTARTTLS security = iota
	implicitTLS
	// optionalSTARTTLS is for a server on this machine. Nobody is in between,
	// so any certificate will do, but the server may want TLS before a login.
	optionalSTARTTLS
	noTLS
)

var errSTARTTLS = errors.New("STARTTLS failed")

// server delivers mail over SMTP, on a new connection each time. It drives
// go-mail's smtp package itself, because go-mail's Client lets a context bound
// only the dial, and leaves the connection open when a later step fails.
type server struct {
	host, port         string
	security           security
	username, password string
	tokenLogin         *tokenLogin // nil without oauth2
	helo               string
	timeout            time.Duration
	log                *slog.Logger
	// slots holds one value for each delivery under way.
	slots chan struct{}
}

func newServer(cfg *config.SMTP, helo string, log *slog.Logger) (*server, error) {
	target, err := url.Parse(cfg.URL)
	// The URL is not repeated: someone may have put a password in it.
	if err != nil || target.Scheme != "smtp" && target.Scheme != "smtps" || target.Hostname() == "" || target.User != nil {
		return nil, errors.New("mail: the server's URL must be smtp://host:port or smtps://host:port")
	}
	s := &server{
		host: target.Hostname(), username: cfg.Username, password: cfg.Password, helo: helo, log: log,
		timeout: sendTimeout, slots: make(chan struct{}, maxConnections),
	}
	if cfg.OAuth2 != nil {
		s.tokenLogin = newTokenLogin(cfg.OAuth2)
	}
	var defaultPort string
	switch {
	case target.Scheme == "smtps" && cfg.Plaintext:
		return nil, errors.New("mail: smtps:// always uses TLS; use smtp:// or remove plaintext")
	case target.Scheme == "smtps":
		s.security, defaultPort = implicitTLS, "465"
	case cfg.Plaintext:
		s.security, defaultPort = noTLS, "25"
	case outbound.IsLoopback(s.host):
		s.security, defaultPort = optionalSTARTTLS, "25"
	default:
		s.security, defaultPort = requireSTARTTLS, "587"
	}
	s.port = cmp.Or(target.Port(), defaultPort)
	return s, nil
}

func (*server) encoding() gomail.Encoding { return gomail.EncodingQP }

func (s *server) address() string { return net.JoinHostPort(s.host, s.port) }

func (s *server) deliver(ctx context.Context, msg *gomail.Msg) error {
	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	select {
	case s.slots <- struct{}{}:
		defer func() { <-s.slots }()
	case <-ctx.Done():
		return fmt.Errorf("waiting for a connection to %s: %w", s.address(), ctx.Err())
	}
	err := s.converse(ctx, s.security, msg)
	if s.security == optionalSTARTTLS && errors.Is(err, errSTARTTLS) {
		err = s.converse(ctx, noTLS, msg)
	}
	switch {
	case err == nil:
		return nil
	case errors.Is(err, ErrRecipientRefused):
		// Whoever asked is not told, so this is the only trace.
		s.log.Warn("a mail was not sent", "server", s.address(), "error", err)
		return err
	case ctx.Err() != nil:
		return fmt.Errorf("sending mail through %s: %w (%w)", s.address(), ctx.Err(), err)
	default:
		return fmt.Errorf("sending mail through %s: %w", s.address(), err)
	}
}

// converse delivers msg over one connection, which ends when ctx does.
func (s *server) converse(ctx context.Context, security security, msg *gomail.Msg) error {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", s.address())
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()

	client, err := s.greet(conn, security)
	if err != nil {
		return err
	}
	if err := s.logIn(ctx, client, security); err != nil {
		return fmt.Errorf("logging in: %w", err)
	}
	if err := transmit(client, msg); err != nil {
		return err
	}
	// The server has taken the mail, so nothing that follows is a failure.
	_ = conn.SetDeadline(time.Now().Add(quitTimeout))
	_ = client.Quit()
	return nil
}

// greet returns a client on a connection that is as safe as was asked for.
func (s *server) greet(conn net.Conn, security security) (*smtp.Client, error) {
	// A name under .localhost is only as local as the resolver makes it.
	if peer, _, _ := net.SplitHostPort(conn.RemoteAddr().String()); s.security == optionalSTARTTLS && !outbound.IsLoopback(peer) {
		return nil, errors.New("the host name does not lead to this machine")
	}
	tlsConfig := &tls.Config{ServerName: s.host, InsecureSkipVerify: security == optionalSTARTTLS}
	conn = &boundedConn{Conn: conn, replies: io.LimitReader(conn, maxReplyBytes)}
	if security == implicitTLS {
		conn = tls.Client(conn, tlsConfig)
	}
	client, err := smtp.NewClient(conn, s.host)
	if err == nil {
		client.SkipSMTPUTF8(true) // Asking for it would bar relays that lack it.
		err = client.Hello(s.helo)
	}
	if err != nil {
		return nil, fmt.Errorf("greeting: %w", err)
	}
	offered, _ := client.Extension("STARTTLS")
	if security == requireSTARTTLS && !offered {
		return nil, errors.New("the server does not offer STARTTLS; use smtps://, or plaintext on a network you trust")
	}
	if security == requireSTARTTLS || security == optionalSTARTTLS && offered {
		if err := client.StartTLS(tlsConfig); err != nil {
			return nil, fmt.Errorf("%w: %w", errSTARTTLS, err)
		}
	}
	return client, nil
}

func (s *server) logIn(ctx context.Context, client *smtp.Client, security security) error {
	_, offer := client.Extension("AUTH")
	offered := strings.Fields(strings.ToUpper(offer))
	switch {
	case s.username == "":
		return nil
	case s.tokenLogin != nil && !slices.Contains(offered, "XOAUTH2"):
		return errors.New("the server does not offer XOAUTH2; use password in place of oauth2")
	case s.tokenLogin != nil:
		return s.tokenLogin.logIn(ctx, client, s.username)
	}
	type mechanism struct {
		name string
		auth smtp.Auth
	}
	// greet has already decided whether the connection needs TLS.
	const withoutTLS = true
	direct := []mechanism{
		{"PLAIN", smtp.PlainAuth("", s.username, s.password, s.host, withoutTLS)},
		{"LOGIN", smtp.LoginAuth(s.username, s.password, s.host, withoutTLS)},
	}
	hashed := []mechanism{
		{"SCRAM-SHA-256", smtp.ScramSHA256Auth(s.username, s.password)},
		{"SCRAM-SHA-1", smtp.ScramSHA1Auth(s.username, s.password)},
		{"CRAM-MD5", smtp.CRAMMD5Auth(s.username, s.password)},
	}
	// The direct ones work with every password store, but show the password
	// to whoever can read the connection.
	preferred := slices.Concat(direct, hashed)
	if security == noTLS {
		preferred = slices.Concat(hashed, direct)
	}
	for _, m := range preferred {
		if slices.Contains(offered, m.name) {
			return client.Auth(m.auth)
		}
	}
	return errors.New("the server offers none of PLAIN, LOGIN, SCRAM and CRAM-MD5; use oauth2 if it wants XOAUTH2, or remove username if it needs no login")
}

func transmit(client *smtp.Client, msg *gomail.Msg) error {
	from, err := msg.GetSender(false)
	if err == nil {
		err = client.Mail(from)
	}
	if err != nil {
		return fmt.Errorf("naming the sender: %w", err)
	}
	to, err := msg.GetRecipients()
	if err == nil {
		err = client.Rcpt(to[0])
	}
	if refusesMailbox(err) {
		return fmt.Errorf("%w: %w", ErrRecipientRefused, err)
	}
	if err != nil {
		return fmt.Errorf("naming the recipient: %w", err)
	}
	body, err := client.Data()
	if err == nil {
		_, err = msg.WriteTo(body)
	}
	if err == nil {
		err = body.Close()
	}
	if err != nil {
		return fmt.Errorf("handing over the message: %w", err)
	}
	return nil
}

// boundedConn keeps a server that never stops talking from filling memory.
type boundedConn struct {
	net.Conn
	replies io.Reader
}

func (c *boundedConn) Read(p []byte) (int, error) { return c.replies.Read(p) }

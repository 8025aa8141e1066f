package mail

import (
	"bufio"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"io"
	"log"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/emersion/go-sasl"
	"github.com/emersion/go-smtp"
)

const username, password = "gateway", "correct horse"

var trusted, selfSigned = newCertificate(), newCertificate()

// TestMain makes one certificate a system root, the way an operator would.
func TestMain(m *testing.M) {
	dir := must(os.MkdirTemp("", "roots"))
	defer os.RemoveAll(dir)
	roots := filepath.Join(dir, "roots.pem")
	block := &pem.Block{Type: "CERTIFICATE", Bytes: trusted.Certificates[0].Certificate[0]}
	if err := errors.Join(os.WriteFile(roots, pem.EncodeToMemory(block), 0o600), os.Setenv("SSL_CERT_FILE", roots)); err != nil {
		panic(err)
	}
	m.Run()
}

func newCertificate() *tls.Config {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotAfter: time.Now().Add(24 * time.Hour)}
	der := must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	return &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: key}}}
}

// inbox describes a go-smtp server.
type inbox struct {
	certificate *tls.Config
	implicitTLS bool
	mechanism   string // the one way to log in, if any
	refuses     string // the step that it refuses
	hangs       string // the step that it never answers
}

type delivery struct {
	from, to, user string
	overTLS        bool
	raw            []byte
}

func listen(t *testing.T) net.Listener {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}

func (in inbox) start(t *testing.T) (url string, deliveries chan delivery) {
	deliveries = make(chan delivery, 100)
	server := smtp.NewServer(smtp.BackendFunc(func(conn *smtp.Conn) (smtp.Session, error) {
		s := &session{inbox: in, deliveries: deliveries, ended: t.Context().Done()}
		_, s.overTLS = conn.TLSConnectionState()
		return s, s.step("EHLO")
	}))
	server.TLSConfig, server.AllowInsecureAuth, server.ErrorLog = in.certificate, true, log.New(io.Discard, "", 0)
	listener, scheme := listen(t), "smtp://"
	if in.implicitTLS {
		listener, scheme = tls.NewListener(listener, in.certificate), "smtps://"
	}
	go func() { _ = server.Serve(listener) }()
	return scheme + listener.Addr().String(), deliveries
}

type session struct {
	inbox
	delivery
	deliveries chan<- delivery
	ended      <-chan struct{}
}

func (s *session) step(name string) error {
	if name == s.hangs {
		<-s.ended
	}
	if name == s.refuses {
		return &smtp.SMTPError{Code: 550, Message: "not today"}
	}
	return nil
}

func (s *session) AuthMechanisms() []string { return []string{s.mechanism} }

func (s *session) Auth(mechanism string) (sasl.Server, error) {
	check := func(_, user, secret string) error {
		if secret != password {
			return smtp.ErrAuthFailed
		}
		s.user = user
		return s.step("AUTH")
	}
	if mechanism == sasl.Login {
		return &loginServer{check: check}, nil
	}
	return sasl.NewPlainServer(check), nil
}

func (s *session) Mail(from string, _ *smtp.MailOptions) error { s.from = from; return s.step("MAIL") }
func (s *session) Rcpt(to string, _ *smtp.RcptOptions) error   { s.to += to; return s.step("RCPT") }
func (s *session) Reset()                                      {}
func (s *session) Logout() error                               { return nil }

func (s *session) Data(body io.Reader) (err error) {
	s.raw, err = io.ReadAll(body)
	if err == nil {
		err = s.step("DATA")
	}
	if err == nil {
		s.deliveries <- s.delivery
	}
	return err
}

// loginServer is the LOGIN mechanism, of which go-sasl has only the client.
type loginServer struct {
	check sasl.PlainAuthenticator
	user  []byte
}

func (l *loginServer) Next(response []byte) (challenge []byte, done bool, err error) {
	switch {
	case response == nil:
		return []byte("Username:"), false, nil
	case l.user == nil:
		l.user = response
		return []byte("Password:"), false, nil
	default:
		return nil, true, l.check("", string(l.user), string(response))
	}
}

// startScript runs a server for what go-smtp never does. It greets with the
// first reply, answers each command with the next, and then falls silent.
// Each connection is reported once the client has closed it.
func startScript(t *testing.T, replies ...string) (host string, closed chan struct{}) {
	listener, closed := listen(t), make(chan struct{}, 100)
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go func() {
				defer conn.Close()
				play(conn, replies)
				closed <- struct{}{}
			}()
		}
	}()
	return listener.Addr().String(), closed
}

func play(conn net.Conn, replies []string) {
	lines := bufio.NewScanner(conn)
	for _, reply := range replies {
		_, _ = io.WriteString(conn, reply+"\r\n")
		for lines.Scan() && reply == "354 go on" && lines.Text() != "." {
			continue // The message itself gets no answer until it ends.
		}
	}
	_, _ = io.Copy(io.Discard, conn)
}

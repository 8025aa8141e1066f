package people

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/emersion/go-sasl"
	"github.com/emersion/go-smtp"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

// companyMail is a mail server that takes only XOAUTH2, with its token endpoint.
// It knows no mailbox that begins with "typo".
type companyMail struct {
	issued, revoked, delivered atomic.Int32 // tokens are numbered from 1
}

func startCompanyMail(t *testing.T) (*companyMail, harness.Config) {
	company := new(companyMail)
	tokens := httptest.NewServer(http.HandlerFunc(company.issueToken))
	t.Cleanup(tokens.Close)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	want.NoError(t, err)
	server := smtp.NewServer(smtp.BackendFunc(func(*smtp.Conn) (smtp.Session, error) { return &companySession{companyMail: company}, nil }))
	server.AllowInsecureAuth = true
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { _ = listener.Close() })
	return company, harness.Config{Env: []string{"MAIL_SECRET=client-secret"}, Directive: fmt.Sprintf(`verified_email
		mail smtp smtp://%s {
			username agents@example.com
			oauth2 %s gateway {env.MAIL_SECRET} https://mail.example/.default
		}`, listener.Addr(), tokens.URL)}
}

func (c *companyMail) issueToken(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	if r.FormValue("grant_type") != "client_credentials" || r.FormValue("scope") != "https://mail.example/.default" ||
		r.FormValue("client_id") != "gateway" || r.FormValue("client_secret") != "client-secret" {
		w.WriteHeader(http.StatusUnauthorized)
		fmt.Fprintf(w, `{"error":"invalid_client","error_description":"not %s"}`, r.FormValue("client_secret"))
		return
	}
	fmt.Fprintf(w, `{"access_token":"mail-token-%d","token_type":"Bearer","expires_in":3600}`, c.issued.Add(1))
}

type companySession struct {
	*companyMail
	loggedIn bool
}

func (*companySession) AuthMechanisms() []string           { return []string{"XOAUTH2"} }
func (s *companySession) Auth(string) (sasl.Server, error) { return s, nil }
func (*companySession) Reset()                             {}
func (*companySession) Logout() error                      { return nil }

func (s *companySession) Next(response []byte) (challenge []byte, done bool, err error) {
	var token int32
	_, _ = fmt.Sscanf(string(response), "user=agents@example.com\x01auth=Bearer mail-token-%d\x01\x01", &token)
	if s.loggedIn = token > s.revoked.Load(); !s.loggedIn {
		return nil, true, smtp.ErrAuthFailed
	}
	return nil, true, nil
}

func (s *companySession) Mail(string, *smtp.MailOptions) error {
	if !s.loggedIn {
		return smtp.ErrAuthRequired
	}
	return nil
}

func (*companySession) Rcpt(to string, _ *smtp.RcptOptions) error {
	if strings.HasPrefix(to, "typo") {
		return &smtp.SMTPError{Code: 550, EnhancedCode: smtp.EnhancedCode{5, 1, 1}, Message: "no such mailbox"}
	}
	return nil
}

func (s *companySession) Data(body io.Reader) error {
	_, err := io.Copy(io.Discard, body)
	s.delivered.Add(1)
	return err
}

func TestMailByXOAUTH2(t *testing.T) {
	t.Parallel()
	company, config := startCompanyMail(t)
	g := harness.Start(t, config)
	agent := g.Agent(t)
	agent.AuthEmail(harness.NewEmail()).OK()
	agent.AuthEmail(harness.NewEmail()).OK()
	want.Equal(t, "mails", company.delivered.Load(), 2)
	want.Equal(t, "tokens", company.issued.Load(), 1)

	company.revoked.Store(1)
	agent.AuthEmail(harness.NewEmail()).WantError(503, "temporarily_unavailable")
	agent.AuthEmail(harness.NewEmail()).OK()
	want.Equal(t, "tokens after a revocation", company.issued.Load(), 2)

	config.Directive = strings.Replace(config.Directive, "{env.MAIL_SECRET}", "stale-secret", 1)
	g.Reload(t, config)
	agent.AuthEmail(harness.NewEmail()).WantError(503, "temporarily_unavailable")
	g.AwaitLog(t, "invalid_client")
	want.NoText(t, "the log", g.Log(t), "client-secret", "stale-secret", "mail-token")
}

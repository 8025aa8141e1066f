package consent

import (
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

// appLogins are the two ways in which a login can name its user.
var appLogins = map[string]*harness.Shared{
	"json field": appLoginSite("/me", "email_field user.email"),
	"sso header": appLoginSite("/sso/auth", "email_header X-Auth-Request-Email"),
}

func appLoginSite(path, option string) *harness.Shared {
	return harness.Share(harness.Config{Directive: harness.AllFlows + harness.ClientLine + harness.Tenant("all", "first_link confirm_all") + fmt.Sprintf(`
		passthrough
		header X-Remote-User {http.auth.user.email}
		sign_in app http://{$UPSTREAM}%s {
			%s
			login_url /login?next={return_to}
		}`, path, option)})
}

func eachAppLogin(t *testing.T, test func(*testing.T, *harness.Gateway)) {
	for name, site := range appLogins {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			g := site.On(t, harness.Bolt)
			for _, path := range []string{"/login", "/me", "/sso/auth"} {
				g.Upstream.Handle(path, serveAppLogin)
			}
			test(t, g)
		})
	}
}

// serveAppLogin is an application whose session cookie is the user's address.
// Like a real one behind the gateway, it also believes X-Remote-User.
func serveAppLogin(w http.ResponseWriter, r *http.Request) {
	email := r.Header.Get("X-Remote-User")
	if session, err := r.Cookie("session"); err == nil {
		email = session.Value
	}
	switch {
	case r.URL.Path == "/login" && r.Method == http.MethodPost:
		http.SetCookie(w, &http.Cookie{Name: "session", Value: r.PostFormValue("email"), Path: "/"})
		http.Redirect(w, r, r.URL.Query().Get("next"), http.StatusSeeOther)
	case r.URL.Path == "/login":
		_, _ = io.WriteString(w, `<form method="post"><input name="email"><button>Log in</button></form>`)
	case email == "":
		w.WriteHeader(http.StatusUnauthorized)
	case email == "outage":
		w.WriteHeader(http.StatusInternalServerError)
	case r.URL.Path == "/me":
		fmt.Fprintf(w, `{"user": {"email": %q}}`, strings.ToUpper(email))
	default:
		w.Header().Set("X-Auth-Request-Email", email)
		w.WriteHeader(http.StatusAccepted)
	}
}

// openThroughAppLogin opens a page in a new browser, which has to log in first.
func openThroughAppLogin(t *testing.T, g *harness.Gateway, email, target string) harness.Page {
	t.Helper()
	login := g.Person(t, email).Open(target).OK()
	want.Equal(t, "where a stranger is sent", login.URL.Path, "/login")
	return login.Press(0, "email="+email)
}

// wantOnlyOwnerDecides tries a ceremony's page as everyone but its owner, with
// all that the agent knows.
func wantOnlyOwnerDecides(t *testing.T, g *harness.Gateway, owner, link, code string) {
	t.Helper()
	other := openThroughAppLogin(t, g, harness.NewEmail(), link)
	want.Equal(t, "the page for another account", other.Status, 403)
	want.Equal(t, "its buttons", len(other.Forms()), 0)

	mails := g.Mail.Count(owner)
	page, _, _ := strings.Cut(link, "?")
	for status, stranger := range map[int]harness.Agent{
		401: withoutAppSession(t, g, owner),
		403: g.Agent(t).With("Cookie: session=" + harness.NewEmail()),
		503: g.Agent(t).With("Cookie: session=outage"),
	} {
		for _, action := range []string{"approve", "refuse", "mail"} {
			stranger.PostForm(page, "token="+harness.LinkToken(link), "action="+action, "user_code="+code).WantStatus(status)
		}
	}
	want.Equal(t, "mails to the owner", g.Mail.Count(owner), mails)
}

// withoutAppSession is a client that names the owner in every way but the login's cookie.
func withoutAppSession(t *testing.T, g *harness.Gateway, owner string) harness.Agent {
	return g.Agent(t).With("Cookie: theme=dark", "X-Remote-User: "+owner, "X-Auth-Request-Email: "+owner)
}

func TestSignInBindsV06(t *testing.T) {
	t.Parallel()
	eachAppLogin(t, func(t *testing.T, g *harness.Gateway) {
		agent, email := g.Agent(t), harness.NewEmail()
		started := agent.IdentityEmail(email).OK()
		wantOnlyOwnerDecides(t, g, email, started.Claim.VerificationURI, started.Claim.UserCode)
		agent.Poll(started.ClaimToken).WantError(400, "authorization_pending")

		page := openThroughAppLogin(t, g, email, started.Claim.VerificationURI).OK()
		want.Equal(t, "where the login leads back to", page.URL.String(), started.Claim.VerificationURI)
		page.Press(0, "user_code="+started.Claim.UserCode).OK()
		want.ActsFor(t, agent, agent.Poll(started.ClaimToken).OK().AccessToken, email)
		want.Equal(t, "mails", g.Mail.Count(email), 0)
	})
}

func TestSignInBindsAuthKit(t *testing.T) {
	t.Parallel()
	eachAppLogin(t, func(t *testing.T, g *harness.Gateway) {
		agent, email := g.Agent(t), harness.NewEmail()
		claim := agent.IdentityEmail(email).OK().Claim
		wantOnlyOwnerDecides(t, g, email, claim.Attempt.VerificationURI, claim.UserCode)
		agent.AuthKitComplete(claim.Token, claim.UserCode).WantError(409, "claim_not_confirmed")

		code := openThroughAppLogin(t, g, email, claim.Attempt.VerificationURI).OK().Press(0).OK().WantCode()
		want.ActsFor(t, agent, agent.Token(agent.AuthKitComplete(claim.Token, code).OK().Identity.Assertion), email)
	})
}

func TestSignInBindsV01(t *testing.T) {
	t.Parallel()
	eachAppLogin(t, func(t *testing.T, g *harness.Gateway) {
		agent, email := g.Agent(t), harness.NewEmail()
		started := agent.AuthEmail(email).OK()
		mail := g.Mail.Next(t, email)
		want.Equal(t, "the code in the mail", mail.Code(), "")
		wantOnlyOwnerDecides(t, g, email, mail.Link(), "")

		linkToken := harness.LinkToken(mail.Link())
		withoutAppSession(t, g, email).AuthChallenge(linkToken).WantError(401, "")
		agent.With("Cookie: session="+harness.NewEmail()).AuthChallenge(linkToken).WantError(403, "")
		agent.AuthComplete(started.ClaimToken, "123456").WantError(400, "otp_not_generated")

		want.Equal(t, "digits for the owner's browser", len(agent.With("Cookie: session="+email).AuthChallenge(linkToken).OK().Challenge), 6)
		code := openThroughAppLogin(t, g, email, mail.Link()).OK().Press(0).OK().WantCode()
		want.ActsFor(t, agent, agent.AuthComplete(started.ClaimToken, code).OK().Credential, email)
	})
}

func TestSignInBindsAProvidersFirstLink(t *testing.T) {
	t.Parallel()
	eachAppLogin(t, func(t *testing.T, g *harness.Gateway) {
		agent, user := g.Agent(t), harness.NewUser()
		claim := agent.IdentityIDJAG(g.IDJAG(user, harness.AsTenant(g, "all")...)).WantError(401, "interaction_required").Claim
		wantOnlyOwnerDecides(t, g, user.Email, claim.VerificationURI, claim.UserCode)
		agent.AuthIDJAG(g.IDJAG(user, harness.AsTenant(g, "all")...)).WantError(401, "interaction_required")
		harness.ExchangeAsClient(agent, g.IDJAG(user, harness.AsTenant(g, "all", harness.ForClient)...)).WantError(400, "invalid_grant")

		openThroughAppLogin(t, g, user.Email, claim.VerificationURI).OK().Press(0, "user_code="+claim.UserCode).OK()
		want.ActsFor(t, agent, agent.Verified(user, harness.AsTenant(g, "all")...).Credential, user.Email)
	})
}

func TestSignInKeepsOneAgentFromApprovingTheNext(t *testing.T) {
	t.Parallel()
	eachAppLogin(t, func(t *testing.T, g *harness.Gateway) {
		user := harness.NewUser()
		claim := g.Agent(t).IdentityEmail(user.Email).OK().Claim
		agent := g.Agent(t).With("Authorization: Bearer "+g.Agent(t).Verified(user).Credential, "Cookie: theme=dark")
		want.Set(t, "Set-Cookie", agent.PostForm("/login?next=/", "email="+user.Email).WantStatus(303).Header.Values("Set-Cookie"), nil)
		agent.PostForm(claim.VerificationURI, "action=approve", "user_code="+claim.UserCode).WantStatus(401)
		agent.Get("/agent/connections").WantStatus(303)
	})
}

func TestSignInOpensTheConnectionsPage(t *testing.T) {
	t.Parallel()
	eachAppLogin(t, func(t *testing.T, g *harness.Gateway) {
		const path = "/agent/connections"
		agent, user := g.Agent(t), harness.NewUser()
		own := agent.Verified(user)
		want.Equal(t, "the way to the login", agent.Get(path).WantStatus(303).Header.Get("Location"), g.URL+"/login?next="+url.QueryEscape(g.URL+path))
		agent.PostForm(path, "action=mail", "email="+user.Email).WantStatus(401)

		other := agent.With("Cookie: session=" + harness.NewEmail())
		want.NoText(t, "another person's list", other.Get(path).OK().Body, own.RegistrationID)
		other.PostForm(path, "action=revoke", "registration="+own.RegistrationID).WantStatus(404)
		agent.With("Cookie: session="+user.Email, "Origin: https://elsewhere.example").
			PostForm(path, "action=revoke", "registration="+own.RegistrationID).WantStatus(403)
		want.Alive(t, agent, own.Credential)

		list := openThroughAppLogin(t, g, user.Email, path).OK()
		want.Text(t, "the list", list.Text(), user.Email, own.RegistrationID)
		list.Press(0).OK()
		want.Dead(t, agent, own.Credential)
		want.Equal(t, "mails", g.Mail.Count(user.Email), 0)
	})
}

package tests

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

const connectionsPage = "/agent/connections"

// appLoginLines has people sign in at the upstream.
const appLoginLines = `
	sign_in app http://{$UPSTREAM}/me {
		email_field email
		login_url /login?next={return_to}
	}
	public /login
`

// signInToConnections returns the list of a person's agents.
func signInToConnections(t *testing.T, g *harness.Gateway, email string) harness.Page {
	t.Helper()
	person := g.Person(t, email)
	person.Open(connectionsPage).OK().Press(0, "email="+email).OK()
	return person.OpenMail().OK()
}

func TestConnectionsListsOnlyOnesOwnAgents(t *testing.T) {
	t.Parallel()
	standardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, user := g.Agent(t), harness.NewUser()
		verified, stranger := agent.Verified(user), agent.Verified(harness.NewUser())
		claimed, pending := agent.ClaimedKey(user.Email), agent.IdentityEmail(user.Email).OK()

		page := signInToConnections(t, g, user.Email)
		wantText(t, "the page", page.Text(), verified.RegistrationID, claimed.RegistrationID, provider.Platform, "api.write", "Since")
		wantNoText(t, "the page", page.HTML, stranger.RegistrationID, pending.RegistrationID, verified.Credential, claimed.Credential)
		wantText(t, "Cache-Control", page.Header.Get("Cache-Control"), "no-store")
		wantEqual(t, "unused agents", strings.Count(page.Text(), "Not yet"), 2)

		for _, id := range []string{stranger.RegistrationID, "reg_unknown"} {
			wantEqual(t, "revoking "+id, page.Press(0, "registration="+id).Status, 404)
		}
		wantAlive(t, agent, stranger.Credential)
	})
}

func TestConnectionsShowsLastUse(t *testing.T) {
	t.Parallel()
	g := standardSite.On(t, harness.Bolt)
	agent, user := g.Agent(t), harness.NewUser()
	wantAlive(t, agent, agent.Verified(user).Credential)
	harness.Eventually(t, "the last use", func() bool {
		return strings.Count(signInToConnections(t, g, user.Email).Text(), " UTC") == 2
	})
}

func TestConnectionsRevokesUntilTheOwnerApprovesAgain(t *testing.T) {
	t.Parallel()
	standardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, user := g.Agent(t), harness.NewUser()
		verified := agent.Verified(user)
		wantAlive(t, agent, verified.Credential)

		signInToConnections(t, g, user.Email).Press(0).OK()
		wantDead(t, agent, verified.Credential)
		wantText(t, "the event", g.AwaitEvent(t, verified.RegistrationID, "registration.revoked").Line, `"by":"owner"`)
		agent.AuthIDJAG(g.IDJAG(user, afterRevocation)).WantError(401, "interaction_required")
		exchangeAsClient(agent, g.IDJAG(user, afterRevocation, forClient)).WantError(400, "invalid_grant")
		stepUp := agent.IdentityIDJAG(g.IDJAG(user, afterRevocation)).WantError(401, "interaction_required")

		g.Person(t, user.Email).Approve(stepUp.Claim.Ceremony)
		wantActsFor(t, agent, agent.Verified(user, afterRevocation).Credential, user.Email)
		wantDead(t, agent, verified.Credential)
	})
}

func TestConnectionsNeverOpensToAnAgent(t *testing.T) {
	t.Parallel()
	g := standardSite.On(t, harness.Bolt)
	agent, email := g.Agent(t), harness.NewEmail()
	claimed, identity := agent.ClaimedKey(email), agent.ClaimedByReadBack(email).Identity
	invitation := harness.LinkToken(agent.IdentityEmail(email).OK().Claim.VerificationURI)
	for _, token := range []string{
		claimed.Credential, claimed.ClaimToken, identity.Assertion, identity.RefreshToken.Value, agent.Token(identity.Assertion), invitation,
	} {
		bearer := agent.With("Authorization: Bearer "+token, "Cookie: agent_auth_login="+token)
		wantNoText(t, "the page", bearer.Get(connectionsPage).OK().Body, claimed.RegistrationID)
		bearer.Get(connectionsPage + "?token=" + token).WantStatus(403)
		bearer.PostForm(connectionsPage, "action=revoke", "registration="+claimed.RegistrationID).WantStatus(403)
	}
	wantAlive(t, agent, claimed.Credential)
}

func TestConnectionsRevealsNoAccount(t *testing.T) {
	t.Parallel()
	g := standardSite.On(t, harness.Bolt)
	known := harness.NewUser()
	g.Agent(t).Verified(known)
	form := g.Person(t, known.Email).Open(connectionsPage).OK()
	answer := func(email string) string {
		return strings.ReplaceAll(form.Press(0, "email="+email).OK().HTML, email, "")
	}
	wantEqual(t, "the answer", answer(harness.NewEmail()), answer(known.Email))
	wantEqual(t, "a bad address", form.Press(0, "email=ada@@example.com").Status, 400)
}

func TestConnectionsLoginExpires(t *testing.T) {
	t.Parallel()
	g, user := startShortLived(t, harness.Bolt, "code"), harness.NewUser()
	key := g.Agent(t).Verified(user).Credential
	page := signInToConnections(t, g, user.Email)
	time.Sleep(shortLife)
	wantEqual(t, "revoking", page.Press(0).Status, 403)
	wantAlive(t, g.Agent(t), key)
}

func TestConnectionsIsLinkedFromMailAndCeremony(t *testing.T) {
	t.Parallel()
	g := standardSite.On(t, harness.Bolt)
	agent, email := g.Agent(t), harness.NewEmail()
	done := g.Person(t, email).Approve(agent.IdentityEmail(email).OK().Claim.Ceremony)
	agent.AuthEmail(email).OK()
	mail := g.Mail.Next(t, email)
	for place, content := range map[string]string{"the last page": done.HTML, "the text mail": mail.Text, "the HTML mail": mail.HTML} {
		wantText(t, place, content, g.URL+connectionsPage)
	}
}

func TestConnectionsUsesTheApplicationsLogin(t *testing.T) {
	t.Parallel()
	g, agent, _ := startOperated(t, harness.Bolt, appLoginLines)
	user := harness.NewUser()
	verified := agent.Verified(user)
	g.Upstream.Handle("/me", func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Cookie") == "session=ada" {
			fmt.Fprintf(w, `{"email":%q}`, user.Email)
		}
	})
	revoke := []string{"action=revoke", "registration=" + verified.RegistrationID}

	stranger := agent.With("Cookie: session=other", "Authorization: Bearer "+verified.Credential)
	login := stranger.Get(connectionsPage).WantStatus(303).Header.Get("Location")
	wantEqual(t, "the login", login, g.URL+"/login?next="+url.QueryEscape(g.URL+connectionsPage))
	stranger.PostForm(connectionsPage, revoke...).WantStatus(401)
	wantAlive(t, agent, verified.Credential)

	owner := agent.With("Cookie: session=ada", "Origin: "+g.URL)
	wantText(t, "the page", owner.Get(connectionsPage).OK().Body, verified.RegistrationID)
	owner.PostForm(connectionsPage, revoke...).OK()
	wantDead(t, agent, verified.Credential)
}

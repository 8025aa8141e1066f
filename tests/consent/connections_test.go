package consent

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

const connectionsPage = "/agent/connections"

// signInToConnections returns the list of a person's agents.
func signInToConnections(t *testing.T, g *harness.Gateway, email string) harness.Page {
	t.Helper()
	person := g.Person(t, email)
	person.Open(connectionsPage).OK().Press(0, "email="+email).OK()
	return person.OpenMail().OK()
}

func TestConnectionsListsOnlyOnesOwnAgents(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, user := g.Agent(t), harness.NewUser()
		verified, stranger := agent.Verified(user), agent.Verified(harness.NewUser())
		claimed, pending := agent.ClaimedKey(user.Email), agent.IdentityEmail(user.Email).OK()

		page := signInToConnections(t, g, user.Email)
		want.Text(t, "the page", page.Text(), verified.RegistrationID, claimed.RegistrationID, provider.Platform, "api.write", "Since")
		want.NoText(t, "the page", page.HTML, stranger.RegistrationID, pending.RegistrationID, verified.Credential, claimed.Credential)
		want.Text(t, "Cache-Control", page.Header.Get("Cache-Control"), "no-store")
		want.Equal(t, "unused agents", strings.Count(page.Text(), "Not yet"), 2)

		for _, id := range []string{stranger.RegistrationID, "reg_unknown"} {
			want.Equal(t, "revoking "+id, page.Press(0, "registration="+id).Status, 404)
		}
		want.Alive(t, agent, stranger.Credential)
	})
}

func TestConnectionsShowsLastUse(t *testing.T) {
	t.Parallel()
	g := harness.StandardSite.On(t, harness.Bolt)
	agent, user := g.Agent(t), harness.NewUser()
	want.Alive(t, agent, agent.Verified(user).Credential)
	harness.Eventually(t, "the last use", func() bool {
		return strings.Count(signInToConnections(t, g, user.Email).Text(), " UTC") == 2
	})
}

func TestConnectionsRevokesUntilTheOwnerApprovesAgain(t *testing.T) {
	t.Parallel()
	harness.StandardSite.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent, user := g.Agent(t), harness.NewUser()
		verified := agent.Verified(user)
		want.Alive(t, agent, verified.Credential)

		signInToConnections(t, g, user.Email).Press(0).OK()
		want.Dead(t, agent, verified.Credential)
		want.Text(t, "the event", g.AwaitEvent(t, verified.RegistrationID, "registration.revoked").Line, `"by":"owner"`)
		agent.AuthIDJAG(g.IDJAG(user, harness.AfterRevocation)).WantError(401, "interaction_required")
		harness.ExchangeAsClient(agent, g.IDJAG(user, harness.AfterRevocation, harness.ForClient)).WantError(400, "invalid_grant")
		stepUp := agent.IdentityIDJAG(g.IDJAG(user, harness.AfterRevocation)).WantError(401, "interaction_required")

		g.Person(t, user.Email).Approve(stepUp.Claim.Ceremony)
		want.ActsFor(t, agent, agent.Verified(user, harness.AfterRevocation).Credential, user.Email)
		want.Dead(t, agent, verified.Credential)
	})
}

func TestConnectionsNeverOpensToAnAgent(t *testing.T) {
	t.Parallel()
	g := harness.StandardSite.On(t, harness.Bolt)
	agent, email := g.Agent(t), harness.NewEmail()
	claimed, identity := agent.ClaimedKey(email), agent.ClaimedByReadBack(email).Identity
	invitation := harness.LinkToken(agent.IdentityEmail(email).OK().Claim.VerificationURI)
	for _, token := range []string{
		claimed.Credential, claimed.ClaimToken, identity.Assertion, identity.RefreshToken.Value, agent.Token(identity.Assertion), invitation,
	} {
		bearer := agent.With("Authorization: Bearer "+token, "Cookie: agent_auth_login="+token)
		want.NoText(t, "the page", bearer.Get(connectionsPage).OK().Body, claimed.RegistrationID)
		bearer.Get(connectionsPage + "?token=" + token).WantStatus(403)
		bearer.PostForm(connectionsPage, "action=revoke", "registration="+claimed.RegistrationID).WantStatus(403)
	}
	want.Alive(t, agent, claimed.Credential)
}

func TestConnectionsRevealsNoAccount(t *testing.T) {
	t.Parallel()
	g := harness.StandardSite.On(t, harness.Bolt)
	known := harness.NewUser()
	g.Agent(t).Verified(known)
	form := g.Person(t, known.Email).Open(connectionsPage).OK()
	answer := func(email string) string {
		return strings.ReplaceAll(form.Press(0, "email="+email).OK().HTML, email, "")
	}
	want.Equal(t, "the answer", answer(harness.NewEmail()), answer(known.Email))
	want.Equal(t, "a bad address", form.Press(0, "email=ada@@example.com").Status, 400)
}

func TestConnectionsLoginExpires(t *testing.T) {
	t.Parallel()
	g, user := harness.StartShortLived(t, harness.Bolt, "code"), harness.NewUser()
	key := g.Agent(t).Verified(user).Credential
	page := signInToConnections(t, g, user.Email)
	time.Sleep(harness.ShortLife)
	want.Equal(t, "revoking", page.Press(0).Status, 403)
	want.Alive(t, g.Agent(t), key)
}

func TestConnectionsIsLinkedFromMailAndCeremony(t *testing.T) {
	t.Parallel()
	g := harness.StandardSite.On(t, harness.Bolt)
	agent, email := g.Agent(t), harness.NewEmail()
	done := g.Person(t, email).Approve(agent.IdentityEmail(email).OK().Claim.Ceremony)
	agent.AuthEmail(email).OK()
	mail := g.Mail.Next(t, email)
	for place, content := range map[string]string{"the last page": done.HTML, "the text mail": mail.Text, "the HTML mail": mail.HTML} {
		want.Text(t, place, content, g.URL+connectionsPage)
	}
}

func TestConnectionsUsesTheApplicationsLogin(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: harness.AllFlows + harness.AppLoginLines})
	agent := g.Agent(t)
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
	want.Equal(t, "the login", login, g.URL+"/login?next="+url.QueryEscape(g.URL+connectionsPage))
	stranger.PostForm(connectionsPage, revoke...).WantStatus(401)
	want.Alive(t, agent, verified.Credential)

	owner := agent.With("Cookie: session=ada", "Origin: "+g.URL)
	want.Text(t, "the page", owner.Get(connectionsPage).OK().Body, verified.RegistrationID)
	owner.PostForm(connectionsPage, revoke...).OK()
	want.Dead(t, agent, verified.Credential)
}

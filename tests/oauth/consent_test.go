package oauth

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestConsentPageSaysWhoAsksAndWhoReceives(t *testing.T) {
	t.Parallel()
	g := site.On(t, harness.Bolt)
	email, name := harness.NewEmail(), "<b>Desk</b>"
	id := publish(g.Provider, provider.Object{"client_name": name, "redirect_uris": []string{hostedCallback}, "logo_uri": g.Provider.Issuer + "/logo"})
	asked := g.Agent(t).OAuthClient(id).Authorization("redirect_uri=" + hostedCallback)
	page := g.Person(t, email).Consent(asked.URL)
	want.Text(t, "the page", page.Text(), email, name, "assistant.example", "127.0.0.1", "Read your data")
	want.NoText(t, "the page's HTML", page.HTML, name, "/logo")
	want.Equal(t, "fetches of the logo", g.Provider.Fetches("/logo"), 0)
	want.Equal(t, "the first button", page.Forms()[0].Label, "Approve")
	want.Equal(t, "the second button", page.Forms()[1].Label, "Refuse")

	want.Equal(t, "error", page.Press(1).Returned(asked).Get("error"), "access_denied")
	want.NoText(t, "approving after a refusal", page.Press(0).Header.Get("Location"), "code=")
}

func TestPersonCanGiveLess(t *testing.T) {
	t.Parallel()
	site.Each(t, func(t *testing.T, g *harness.Gateway) {
		agent := g.Agent(t)
		client := agent.OAuthClient("desk")
		asked := client.Authorization()
		asked.Code = g.Person(t, harness.NewEmail()).Consent(asked.URL).Press(0, "scope=api.read", "lifetime=1h").Returned(asked).Get("code")
		tokens := client.Redeem(asked).Tokens()
		want.Equal(t, "scope", tokens.Scope, "api.read")
		want.ReadOnly(t, agent, tokens.AccessToken)
		want.ReadOnly(t, agent, client.Refresh(tokens.RefreshToken, "scope=api.read api.write").Tokens().AccessToken)
	})
}

func TestLiveLoginIsNoConsent(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: "authorization_code\n" + harness.AppLoginLines})
	email := harness.NewEmail()
	g.Upstream.Handle("/login", func(w http.ResponseWriter, r *http.Request) {
		http.SetCookie(w, &http.Cookie{Name: "session", Value: "live", Path: "/"})
		http.Redirect(w, r, r.FormValue("next"), http.StatusFound)
	})
	g.Upstream.Handle("/me", func(w http.ResponseWriter, r *http.Request) {
		if _, err := r.Cookie("session"); err == nil {
			fmt.Fprintf(w, `{"email":%q}`, email)
		}
	})
	client, person := g.Agent(t).RegisterClient(nil), g.Person(t, email).Staying()
	for _, prompt := range []string{"prompt=", "prompt=", "prompt=none"} {
		asked := client.Authorization(prompt)
		page := person.Open(asked.URL).OK()
		want.Text(t, "the page", page.Text(), email)
		asked.Code = page.Press(0).Returned(asked).Get("code")
		want.ActsFor(t, g.Agent(t), client.Redeem(asked).Tokens().AccessToken, email)
	}
}

// mailedCode returns the code in a mail that proves an address.
func mailedCode(t *testing.T, message harness.Message) string {
	t.Helper()
	code := regexp.MustCompile(`\b[0-9A-Z]{4,}([ -][0-9A-Z]{4,})+\b`).FindString(strings.Replace(message.Text, message.Link(), "", 1))
	if len(code) < 12 {
		t.Fatalf("want a code that is too long to guess in: %s", message.Text)
	}
	return code
}

func TestOnlyTheBrowserThatBeganCanFinish(t *testing.T) {
	t.Parallel()
	site.Each(t, func(t *testing.T, g *harness.Gateway) {
		client, email := g.Agent(t).OAuthClient("desk"), harness.NewEmail()
		asked, beginner := client.Authorization(), g.Person(t, email).Staying()
		waiting := beginner.Open(asked.URL).Press(0, "email="+email).OK()
		message := g.Mail.Next(t, email)
		code := mailedCode(t, message)

		// A mail scanner, or the owner of an address that a stranger typed in.
		elsewhere := g.Person(t, email).Staying().Open(message.Link())
		want.Equal(t, "forms in another browser", len(elsewhere.Forms()), 0)
		want.Text(t, "the page in another browser", elsewhere.Text(), "code")
		wantNoConsent := func(what, html string) { want.NoText(t, what, html, `value="approve"`) }
		stolen := waiting.Forms()[0]
		stolen.Values.Set("code", code)
		wantNoConsent("the code, without the cookie", harness.PostAs(g.Agent(t), stolen).Body)

		// To have begun is no proof.
		wantNoConsent("a wrong code", waiting.Press(0, "code="+strings.Repeat("A", len(code))).HTML)
		want.NoText(t, "approving without proof", waiting.Press(0, "action=approve").Header.Get("Location"), "code=")

		consent := waiting.Press(0, "code="+strings.ToLower(code)).OK()
		want.NoText(t, "approving without the cookie", harness.PostAs(g.Agent(t), consent.Forms()[0]).Header.Get("Location"), "code=")
		asked.Code = consent.Press(0).Returned(asked).Get("code")
		want.ActsFor(t, g.Agent(t), client.Redeem(asked).Tokens().AccessToken, email)
		want.NoText(t, "approving twice", consent.Press(0).Header.Get("Location"), "code=")
	})
}

func TestProofOfOneAddressIsNoneOfAnother(t *testing.T) {
	t.Parallel()
	g := site.On(t, harness.Bolt)
	client, own, other := g.Agent(t).OAuthClient("desk"), harness.NewEmail(), harness.NewEmail()
	asked, person := client.Authorization(), g.Person(t, own).Staying()
	start := person.Open(asked.URL)
	start.Press(0, "email="+own).OK()
	message := g.Mail.Next(t, own)
	waiting := start.Press(0, "email="+other).OK()
	for _, page := range []harness.Page{waiting.Press(0, "code="+mailedCode(t, message)), person.Open(message.Link())} {
		want.Text(t, "the consent page", page.OK().Text(), own)
		want.NoText(t, "the consent page", page.Text(), other)
	}
}

func TestTwoRequestsInOneBrowser(t *testing.T) {
	t.Parallel()
	g := site.On(t, harness.Bolt)
	client, person := g.Agent(t).OAuthClient("desk"), g.Person(t, harness.NewEmail())
	first, second := client.Authorization("scope=api.read"), client.Authorization("scope=api.write")
	firstPage, secondPage := person.Consent(first.URL), person.Consent(second.URL)
	first.Code, second.Code = firstPage.Press(0).Returned(first).Get("code"), secondPage.Press(0).Returned(second).Get("code")
	want.Equal(t, "the first scope", client.Redeem(first).Tokens().Scope, "api.read")
	want.Equal(t, "the second scope", client.Redeem(second).Tokens().Scope, "api.write")
}

func TestSiteDecidesWhoMayApprove(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: unlimitedSite + "email_domains example.com"})
	const outsider = "ada@other.example"
	page := g.Person(t, outsider).Staying().Open(g.Agent(t).OAuthClient("desk").Authorization().URL).Press(0, "email="+outsider)
	want.Equal(t, "status", page.Status, 403)
	want.Equal(t, "mails", g.Mail.Count(outsider), 0)
}

func TestARefusalPastTheLimitStillSpendsItsLink(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.Config{Directive: limitedSite + "rate_limit subject 1 1h"})
	client, email := g.Agent(t).OAuthClient("desk"), harness.NewEmail()
	client.SignIn(email)
	asked := client.Authorization()
	page := g.Person(t, email).Staying().Consent(asked.URL)
	want.Equal(t, "error", page.Press(1).Returned(asked).Get("error"), "access_denied")
	want.Text(t, "a second answer", page.Press(0).Text(), "no longer works")
}

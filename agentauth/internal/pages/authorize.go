package pages

import (
	"cmp"
	"crypto/rand"
	"net/http"
	"net/url"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/front"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/mail"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
)

// browserCookie tells the browser that asked for a mail from any other.
const browserCookie = "agent_auth_browser"

var refusedByPerson = &oauthError{"access_denied", "The person refused the request."}

// authorization is what the pages of the authorization endpoint show.
type authorization struct {
	mail.Request
	DocumentHost string
	// OnDevice means that the code goes to a program on the person's device.
	OnDevice bool
	Resource string
	Choice   choice

	// Action is where the forms post, with the request in its query unless
	// Token, a mailed link's, stands for it.
	Action, Token string
	Email         string
	Mistake       string
}

func (s *server) authorizePath() string { return s.Config.OAuthPath + protocol.Authorize }

// linkTo returns the path and query with which a request begins again.
func (s *server) linkTo(r *authorizeRequest) string { return s.authorizePath() + "?" + r.query }

func (s *server) describe(r *authorizeRequest) authorization {
	return authorization{
		Request:      mail.Request{Agent: r.Agent, Receiver: r.Redirect.Receiver(), Scopes: s.Config.DescribeScopes(r.Scopes)},
		DocumentHost: r.client.DocumentHost, OnDevice: r.Redirect.IsLocal(), Resource: r.Resource,
		Action: s.linkTo(r),
	}
}

// authorize is OAuth's authorization endpoint. A person proves who they are, by
// sign_in or by mail, and then decides.
func (s *server) authorize(v *visit) error {
	s.allowRedirects(v)
	v.caller.Dialect = core.OAuth
	if query := v.r.URL.Query(); !query.Has("client_id") {
		if token := cmp.Or(v.field("token"), query.Get("token")); token != "" {
			return s.followProof(v, core.ProofRef{Token: token, Browser: front.Cookie(v.r, browserCookie)})
		}
	}
	r, err := s.readRequest(v, v.r.URL.RawQuery)
	if err != nil {
		return err
	}
	if r.flaw != nil {
		return s.reportFlaw(v, r)
	}
	v.returnTo = s.Config.PublicURL + s.linkTo(r)
	email, err := s.provenAs(v)
	switch action := v.field("action"); {
	case err != nil:
		return err
	case s.Config.SignIn == nil && action == "mail":
		return s.mailProof(v, r, email)
	case s.Config.SignIn == nil && action == "code":
		return s.typeProof(v, r)
	case email != "":
		return s.consent(v, r, core.Approver{SignedInAs: email})
	case action == "refuse":
		return s.answerError(v, r, refusedByPerson)
	case s.Config.SignIn != nil:
		return s.sendToLogin(v)
	case v.isPost():
		return notices[core.NotSignedIn]
	}
	return render(s, v, http.StatusOK, "authorize_email", titleProve, s.describe(r))
}

// reportFlaw tells the person first, and the client once they go back to it.
func (s *server) reportFlaw(v *visit, r *authorizeRequest) error {
	if v.isPost() {
		return s.answerError(v, r, r.flaw)
	}
	return s.withWayBack(problem(http.StatusBadRequest, "The agent's request has a mistake", "Nothing was approved. The agent will be told this: "+r.flaw.description), r)
}

func (s *server) withWayBack(n *notice, r *authorizeRequest) *notice {
	return n.goingBack("Go back to "+r.Redirect.Receiver(), s.linkTo(r))
}

// notAdmitted is for an address that can approve nothing here.
func (s *server) notAdmitted(v *visit, r *authorizeRequest) *notice {
	n := s.withWayBack(notices[core.AccessDenied], r)
	if s.SignIn != nil {
		return n // only the application can sign them out
	}
	s.setLogin(v, "")
	return n.leadingTo("Use another address", n.Back.URL)
}

func (s *server) mailProof(v *visit, r *authorizeRequest, loggedInAs string) error {
	page := s.describe(r)
	page.Email, v.whenLimited = strings.TrimSpace(v.field("email")), s.outOfMails()
	browser := cmp.Or(front.Cookie(v.r, browserCookie), rand.Text())
	switch err := s.Core.MailProof(v.r.Context(), v.caller, r.Authorization, r.query, browser, page.Email); {
	case core.ReasonOf(err) == core.InvalidEmail:
		page.Mistake = mistakeInAddress
		return render(s, v, http.StatusBadRequest, "authorize_email", titleProve, page)
	case core.ReasonOf(err) == core.AccessDenied:
		return s.notAdmitted(v, r)
	case core.ReasonOf(err) == core.RateLimited && loggedInAs != "":
		return s.consent(v, r, core.Approver{SignedInAs: loggedInAs})
	case err != nil:
		return err
	}
	s.setCookie(v, http.Cookie{Name: browserCookie, Value: browser, Path: s.authorizePath()})
	return render(s, v, http.StatusOK, "authorize_code", titleCheckMail, page)
}

func (s *server) typeProof(v *visit, r *authorizeRequest) error {
	err := s.followProof(v, core.ProofByCode(v.field("code"), front.Cookie(v.r, browserCookie)))
	if core.ReasonOf(err) != core.Superseded {
		return err
	}
	page := s.describe(r)
	page.Email, page.Mistake = v.field("email"), "That code is wrong or has expired, or was asked for in another browser."
	return render(s, v, http.StatusBadRequest, "authorize_code", titleCheckMail, page)
}

// followProof goes on with the request that a mail was sent for.
func (s *server) followProof(v *visit, proof core.ProofRef) error {
	query, err := s.Core.RequestOf(v.r.Context(), proof)
	if err != nil {
		return err
	}
	r, err := s.readRequest(v, query)
	if err != nil {
		return err
	}
	if r.flaw != nil { // the configuration has changed since
		return s.reportFlaw(v, r)
	}
	return s.consent(v, r, core.Approver{Proof: proof})
}

// consent asks a person who has proved their address, and takes their answer.
func (s *server) consent(v *visit, r *authorizeRequest, by core.Approver) (err error) {
	if v.field("action") == "refuse" {
		if err := s.Core.Decline(v.r.Context(), v.caller, r.Authorization, by); err != nil {
			return err
		}
		return s.answerError(v, r, refusedByPerson)
	}
	page := s.describe(r)
	if page.Token = by.Proof.Token; page.Token != "" {
		page.Action = s.authorizePath()
	}
	switch page.Email, err = s.Core.Admit(v.r.Context(), by); {
	case core.ReasonOf(err) == core.AccessDenied:
		return s.notAdmitted(v, r)
	case err != nil:
		return err
	// Another tab may have changed the login since the page named its account.
	case v.field("action") != "approve", cmp.Or(v.field("account"), page.Email) != page.Email:
		return render(s, v, http.StatusOK, "authorize", titleDecide, page)
	}
	if page.Choice, err = v.choice(); err != nil {
		return err
	}
	code, err := s.Core.Authorize(v.r.Context(), v.caller, r.Authorization, by, page.Choice.Choice)
	switch {
	case err == nil:
		return s.answer(v, r, url.Values{"code": {code}})
	case core.ReasonOf(err) == core.NothingChosen:
		page.Choice.Shortfall = err.Error()
		return render(s, v, http.StatusBadRequest, "authorize", titleDecide, page)
	}
	return err
}

package pages

import (
	"errors"
	"net/http"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
)

// notice is a page that only says something. As an error, it ends a visit.
type notice struct {
	status int
	Mark   mark
	Title  string
	Text   string
	Link   link
	// Back is a button that returns to an OAuth client with no code.
	Back link
	// Final adds the way to the connections page.
	Final bool
}

type link struct{ Text, URL string }

// mark is the symbol above a notice.
type mark string

const (
	markDone    mark = "done"
	markStopped mark = "stopped"
	markMail    mark = "mail"
	markProblem mark = "problem"
)

func (n *notice) Error() string { return n.Title }

func (n *notice) leadingTo(text, url string) *notice {
	linked := *n
	linked.Link = link{text, url}
	return &linked
}

func (n *notice) goingBack(text, request string) *notice {
	linked := *n
	linked.Back = link{text, request}
	return &linked
}

func problem(status int, title, text string) *notice {
	return &notice{status: status, Mark: markProblem, Title: title, Text: text}
}

var (
	noticeApproved = &notice{status: http.StatusOK, Mark: markDone, Final: true,
		Title: "The agent is connected", Text: "You can close this page and go back to your agent."}
	noticeRefused = &notice{status: http.StatusOK, Mark: markStopped, Final: true,
		Title: "You refused the request", Text: "The agent got no access to your account, and this request is closed for good."}
	noticeLocked = &notice{status: http.StatusGone, Mark: markStopped, Final: true,
		Title: "Too many wrong codes", Text: "To keep your account safe, this request is closed. Your agent can start a new one."}
	noticeLoggedOut = &notice{status: http.StatusOK, Mark: markDone,
		Title: "You are signed out", Text: "That sign-in no longer works. You can close this page."}

	noticeWrongMethod = problem(http.StatusMethodNotAllowed, "This is a page for browsers", "Open its address in one.")
	noticeCrossSite   = problem(http.StatusForbidden, "Another site sent this form", "Nothing was changed. Open the page yourself, and try again there.")
	noticeTooLarge    = problem(http.StatusRequestEntityTooLarge, "The form is too large", "Nothing was changed. Go back and try again.")
	noticeBadForm     = problem(http.StatusBadRequest, "The form was not understood", "Nothing was changed. Go back, reload the page and try again.")
	noticeSignedOut   = problem(http.StatusUnauthorized, "You are not signed in", "Nothing was changed. Sign in, and then try again.")
	noticeNoSignIn    = problem(http.StatusNotFound, "This page is not available", "This service has no way to sign you in here. To end an agent's access, ask its provider or the service's operator.")
	noticeOwnersOnly  = problem(http.StatusTooManyRequests, "Too many emails for now", "If agents act for that address, it has a link all the same: open the latest one. Otherwise, please try again later.")
	noticeOutage      = problem(http.StatusServiceUnavailable, "Something is not working on our side", "Please go back and try again in a moment.")
)

var notices = map[core.Reason]*notice{
	core.Superseded:   problem(http.StatusGone, "This link no longer works", "It has been used, is incomplete, or a newer request has replaced it. Use the latest link, or ask your agent to start again."),
	core.ClaimExpired: problem(http.StatusGone, "This link has expired", "Links last only a short while. Nothing was approved; ask your agent to start again."),
	core.ClaimRefused: {status: http.StatusGone, Mark: markStopped, Final: true,
		Title: "This request was refused", Text: "The agent got no access to your account."},
	core.AlreadyClaimed: {status: http.StatusConflict, Mark: markDone, Final: true,
		Title: "This request is already approved", Text: "There is nothing more to do here."},
	core.NotSignedIn:  problem(http.StatusForbidden, "First confirm that it is you", "Only the link that we email to you can approve or refuse a request."),
	core.WrongAccount: problem(http.StatusForbidden, "This request is for another account", "Sign out, sign in with the account that you gave your agent, and open the link again."),
	core.WrongBrowser: {status: http.StatusOK, Mark: markMail, Title: "Go back to where you began",
		Text: "This link works only in the browser in which the request began. Type the code from the email into the page there. If you began nothing, give the code to nobody."},
	core.AccessDenied: problem(http.StatusForbidden, "This address cannot use agents here", "It has no account with this service, or is outside the domains that the service admits."),
	core.RateLimited:  problem(http.StatusTooManyRequests, "Too many tries", "Please wait a while, and then try again."),
	core.NotFound:     problem(http.StatusNotFound, "That agent is not one of yours", "Nothing was changed. Go back and reload the list."),
}

func noticeFor(err error) *notice {
	if n, ok := errors.AsType[*notice](err); ok {
		return n
	}
	reason := core.ReasonOf(err)
	if n, ok := notices[reason]; ok {
		return n
	}
	if reason != 0 {
		return noticeBadForm
	}
	return noticeOutage
}

func checkYourMail(email string) *notice {
	return &notice{status: http.StatusOK, Mark: markMail, Title: titleCheckMail,
		Text: "We sent a link to " + email + ". Open it soon, on any device. You can close this page."}
}

func (s *server) show(v *visit, n *notice) error {
	if n.Back.URL != "" {
		s.allowRedirects(v)
	}
	return render(s, v, n.status, "notice", n.Title, n)
}

package harness

import (
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"
	"testing"

	"golang.org/x/net/html"
)

// Person uses the gateway's pages as a browser without JavaScript would: it
// keeps cookies, follows redirects and submits forms.
type Person struct {
	Email  string
	Client *http.Client

	t testing.TB
	g *Gateway
}

// Person returns someone with a new browser, who reads the mail of one address.
func (g *Gateway) Person(t testing.TB, email string) Person {
	jar, err := cookiejar.New(nil)
	check(t, err)
	client := g.Client()
	client.Jar, client.CheckRedirect = jar, nil
	return Person{Email: email, Client: client, t: t, g: g}
}

// Open loads a path under public_url, or an absolute URL.
func (p Person) Open(target string) Page {
	p.t.Helper()
	if strings.HasPrefix(target, "/") {
		target = p.g.URL + target
	}
	request, err := http.NewRequest(http.MethodGet, target, nil)
	check(p.t, err)
	return p.load(request)
}

// OpenMail opens the first link of the person's next mail.
func (p Person) OpenMail() Page {
	p.t.Helper()
	return p.Open(p.g.Mail.Next(p.t, p.Email).Link())
}

// Prove has a link mailed from a verification_uri, and opens it. The page that
// it returns asks for the decision.
func (p Person) Prove(verificationURI string) Page {
	p.t.Helper()
	p.Open(verificationURI).OK().Press(0).OK()
	return p.OpenMail().OK()
}

// Approve goes through v0.6's ceremony, and returns its last page.
func (p Person) Approve(ceremony Ceremony) Page {
	p.t.Helper()
	return p.Prove(ceremony.VerificationURI).Press(0, "user_code="+ceremony.UserCode).OK()
}

// ReadBack goes through authkit's ceremony, and returns the code it shows.
func (p Person) ReadBack(attempt Attempt) string {
	p.t.Helper()
	return p.Prove(attempt.VerificationURI).Press(0).OK().WantCode()
}

// Refuse says no in either ceremony.
func (p Person) Refuse(verificationURI string) Page {
	p.t.Helper()
	return p.Prove(verificationURI).Press(1).OK()
}

func (p Person) submit(form Form, from *url.URL) Page {
	p.t.Helper()
	request, err := http.NewRequest(http.MethodPost, form.Action, strings.NewReader(form.Values.Encode()))
	check(p.t, err)
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	request.Header.Set("Origin", from.Scheme+"://"+from.Host)
	request.Header.Set("Sec-Fetch-Site", "same-origin")
	return p.load(request)
}

func (p Person) load(request *http.Request) Page {
	p.t.Helper()
	request.Header.Set("Accept", "text/html")
	response, err := p.Client.Do(request)
	check(p.t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	check(p.t, err)
	document, err := html.Parse(strings.NewReader(string(body)))
	check(p.t, err)
	return Page{
		URL: response.Request.URL, Status: response.StatusCode, Header: response.Header, HTML: string(body),
		person: p, document: document,
	}
}

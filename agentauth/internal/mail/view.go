package mail

import (
	_ "embed"
	"errors"
	"fmt"
	htmltemplate "html/template"
	"regexp"
	"strings"
	texttemplate "text/template"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
)

const (
	maxLinkLength = 2048 // bytes; a longer link is refused
	// Longer text is cut, at these numbers of characters.
	maxNameLength        = 80
	maxDescriptionLength = 200
)

var (
	//go:embed templates/mail.txt
	textSource   string
	textTemplate = texttemplate.Must(texttemplate.New("text").Parse(textSource))

	//go:embed templates/mail.html
	htmlSource   string
	htmlTemplate = htmltemplate.Must(htmltemplate.New("html").Parse(htmlSource))

	validLink  = regexp.MustCompile(`^https?://[!-~]+$`)
	validCode  = regexp.MustCompile(`^[0-9]{6}$`)
	longNumber = regexp.MustCompile(`[0-9]{6,}`)
	domainDot  = regexp.MustCompile(`\.(\pL)`)
)

// view is what the templates see. Each of its strings is a single line.
type view struct {
	Subject, Service  string
	Link, Connections string
	ExpiresIn, Code   string
	BrowserCode       string
	TypedCode         bool
	Request           *requestView
}

type requestView struct {
	Name, Provider, Platform, Receiver, IP, At string
	NameConfigured                             bool
	Scopes                                     []config.Scope
}

func newView(cfg *config.Config, message Message) (*view, error) {
	if len(message.Link) > maxLinkLength || !validLink.MatchString(message.Link) {
		return nil, fmt.Errorf("the link is not an http or https URL of at most %d ASCII characters", maxLinkLength)
	}
	if message.Code != "" && !validCode.MatchString(message.Code) {
		return nil, errors.New("the code is not six digits")
	}
	v := &view{
		Service: prose(cfg.Name, maxNameLength),
		Link:    message.Link, Connections: cfg.PublicURL + protocol.Connections,
		ExpiresIn: inWords(message.ExpiresIn), Code: message.Code, TypedCode: message.TypedCode, BrowserCode: message.BrowserCode,
	}
	v.Subject = "Sign in to see your agents at " + v.Service
	if message.Request != nil {
		v.Subject = "An agent asks to use your account at " + v.Service
		v.Request = newRequestView(message.Request)
	}
	return v, nil
}

func newRequestView(request *Request) *requestView {
	v := &requestView{
		Provider:       prose(request.Provider, maxNameLength),
		Platform:       hearsay(request.Platform),
		Receiver:       hearsay(request.Receiver),
		Name:           hearsay(request.Agent.Name),
		NameConfigured: request.Agent.Configured,
		IP:             prose(request.IP, maxNameLength),
	}
	if !request.At.IsZero() {
		v.At = request.At.UTC().Format("2 January 2006, 15:04 UTC")
	}
	for _, scope := range request.Scopes {
		v.Scopes = append(v.Scopes, config.Scope{
			Name:        prose(scope.Name, maxDescriptionLength),
			Description: prose(scope.Description, maxDescriptionLength),
		})
	}
	return v
}

func (v *view) render() (text, html string, err error) {
	var textPart, htmlPart strings.Builder
	err = errors.Join(textTemplate.Execute(&textPart, v), htmlTemplate.Execute(&htmlPart, v))
	return textPart.String(), htmlPart.String(), err
}

// hearsay is prose for text that the operator did not choose: mail programs make
// a link of anything that looks like a domain.
func hearsay(text string) string {
	return domainDot.ReplaceAllString(prose(text, maxNameLength), "[.]$1")
}

// prose keeps text from passing for a line, a link or the code of the mail.
func prose(text string, limit int) string {
	text = strings.ReplaceAll(protocol.OneLine(text, limit), "://", "[:]//")
	return longNumber.ReplaceAllStringFunc(text, func(digits string) string {
		const group = 4
		var spaced strings.Builder
		for ; len(digits) > group; digits = digits[group:] {
			spaced.WriteString(digits[:group] + " ")
		}
		return spaced.String() + digits
	})
}

// inWords rounds down, so as not to promise more time than there is. It first
// forgives the moment that has passed since the countdown began.
func inWords(d time.Duration) string {
	d = d.Round(time.Second)
	count, unit := d/time.Second, "second"
	switch {
	case d >= 48*time.Hour:
		count, unit = d/(24*time.Hour), "day"
	case d >= 2*time.Hour, d == time.Hour:
		count, unit = d/time.Hour, "hour"
	case d >= time.Minute:
		count, unit = d/time.Minute, "minute"
	}
	if count != 1 {
		unit += "s"
	}
	return fmt.Sprintf("%d %s", count, unit)
}

package config

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
)

// Headers that describe one connection or the framing of one message, folded.
var transportHeaders = []string{
	"connection", "content-length", "expect", "http2-settings", "keep-alive", "proxy-authenticate",
	"proxy-authorization", "proxy-connection", "te", "trailer", "transfer-encoding", "upgrade",
}

var headerFolder = strings.NewReplacer("_", "-", ".", "-")

// foldHeader gives one spelling to the names that a backend may take as the same.
func foldHeader(name string) string { return headerFolder.Replace(lowerASCII(name)) }

func headerName(h Header) string { return h.Name }

func (c *Config) checkUpstream() error {
	return cmp.Or(
		at("header", c.checkHeaders(c.Headers, c.checkIdentityHeader)),
		at("credential", c.checkHeaders(c.Credentials, c.checkUpstreamHeader)),
		c.checkSpellings(),
		c.checkBasicAuths(),
		at("users header", c.checkUsersHeaders()),
		at("agent_headers", c.checkAgentHeaders()),
		at("keep_cookies", checkWords(c.KeepCookies, checkCookieName)),
	)
}

// RepeatedOption returns the [Error.Option] of a line that has earlier ones of
// its name: "header X-User", then "header X-User #2".
func RepeatedOption(option string, earlier int) string {
	if earlier == 0 {
		return option
	}
	return option + " #" + strconv.Itoa(earlier+1)
}

func (c *Config) checkHeaders(headers []Header, check func(Header) error) error {
	earlier := make(map[string][]*Conditions)
	for _, h := range headers {
		if err := cmp.Or(c.checkConditions(h.Conditions, earlier[h.Name]), check(h)); err != nil {
			return at(RepeatedOption(h.Name, len(earlier[h.Name])), err)
		}
		earlier[h.Name] = append(earlier[h.Name], h.Conditions)
	}
	return nil
}

// checkConditions refuses a line that earlier ones of its name leave no agent for.
func (c *Config) checkConditions(conditions *Conditions, earlier []*Conditions) error {
	own := *cmp.Or(conditions, new(Conditions))
	for _, other := range earlier {
		switch {
		case other == nil:
			return errors.New("it is given twice; remove one, or give the first an if_user or an if_scope")
		case other.Hold(own.IfUser, own.IfScope):
			return errors.New("it is never chosen, since an earlier line's conditions hold whenever these do; put the stricter line first")
		}
	}
	return at("if_scope", checkWords(own.IfScope, c.checkDeclared))
}

func (c *Config) checkUsersHeaders() error {
	if c.Users == nil || c.Users.HTTP == nil {
		return nil
	}
	for _, h := range c.Users.HTTP.Headers {
		if h.Conditions != nil {
			return at(h.Name, errors.New("a look-up is made for no agent in particular; remove if_user and if_scope"))
		}
	}
	return nil
}

func (c *Config) checkAgentHeaders() error {
	const none = "none"
	if c.AgentHeaders != nil && len(c.AgentHeaders) == 0 {
		return errors.New(`the list is empty; write ["none"] for no header, or leave it out for all`)
	}
	if len(c.AgentHeaders) > 1 && slices.Contains(c.AgentHeaders, none) {
		return errors.New("none stands alone; remove it, or the names beside it")
	}
	return checkWords(c.AgentHeaders, oneOf(append([]string{none}, userFacts...)...))
}

func (c *Config) checkIdentityHeader(h Header) error {
	if foldHeader(h.Name) == "authorization" {
		return errors.New("header removes its name from every request, and agents send their token in this one; write: credential Authorization <value>")
	}
	return c.checkUpstreamHeader(h)
}

func (c *Config) checkUpstreamHeader(h Header) error {
	return cmp.Or(checkFreeHeader(h.Name), checkHeaderValue(h.Value), c.checkTemplate(h.Value))
}

// checkFreeHeader refuses a name that the gateway or the proxy has a use for.
func checkFreeHeader(written string) error {
	switch name := foldHeader(written); {
	case strings.HasPrefix(name, "x-agent-"):
		return errors.New("the X-Agent-* headers are the gateway's own; choose another name")
	case name == "host":
		return errors.New("the proxy sets this header; use header_up in reverse_proxy")
	case name == "cookie":
		return errors.New("the gateway filters this header; let cookies pass with keep_cookies")
	case slices.ContainsFunc(protocol.OverrideHeaders, func(override string) bool { return foldHeader(override) == name }):
		return errors.New("this header would change the method after the rules have passed it; choose another name")
	}
	return checkHeaderName(written)
}

func checkHeaderName(name string) error {
	if len(name) > maxWordBytes || !httpguts.ValidHeaderFieldName(name) {
		return fmt.Errorf("this is not a header's name; write up to %d letters, digits and dashes, with no colon", maxWordBytes)
	}
	if name[0] == '-' || name[0] == '+' {
		return errors.New("a header's name takes no + or - here; to add or remove headers, use request_header")
	}
	if slices.Contains(transportHeaders, foldHeader(name)) {
		return errors.New("this header belongs to the connection and does not travel end to end; choose another name")
	}
	return nil
}

func checkHeaderValue(value string) error {
	if strings.TrimSpace(value) == "" {
		return errors.New("the value is empty; give one")
	}
	if !httpguts.ValidHeaderFieldValue(value) {
		return errors.New("the value holds a line break or a control character; write it as one line")
	}
	return nil
}

// checkSpellings refuses two headers that a backend may take as one.
func (c *Config) checkSpellings() error {
	earlier := make(map[string]string)
	for i, header := range slices.Concat(c.Headers, c.Credentials) {
		option := "header " + header.Name
		if i >= len(c.Headers) {
			option = "credential " + header.Name
		}
		name := foldHeader(header.Name)
		if other, taken := earlier[name]; taken && other != option {
			return at(option, fmt.Errorf("%s sets the same header, since backends ignore case and read _ and . as -; remove one", other))
		}
		earlier[name] = option
	}
	return nil
}

func (c *Config) checkBasicAuths() error {
	var earlier []*Conditions
	for i, basic := range c.BasicAuth.All() {
		if err := cmp.Or(c.checkConditions(basic.Conditions, earlier), c.checkBasicAuth(basic)); err != nil {
			return at(RepeatedOption("basic_auth", i), err)
		}
		earlier = append(earlier, basic.Conditions)
	}
	return nil
}

func (c *Config) checkBasicAuth(basic *BasicAuth) error {
	switch {
	case slices.ContainsFunc(c.Credentials, func(h Header) bool { return foldHeader(h.Name) == "authorization" }):
		return errors.New("credential Authorization sets the same header; remove one")
	case basic.User == "" && basic.Password == "":
		return errors.New("the user and the password are both empty; give at least one")
	case strings.ContainsFunc(basic.User+basic.Password, isControl):
		return errors.New("it holds a line break or a control character; write each value as one line")
	}
	// A template that does not parse is reported below.
	user, _ := ParseTemplate(basic.User)
	if slices.ContainsFunc(user, func(p Part) bool { return p.Kind == Literal && strings.Contains(p.Text, ":") }) {
		return errors.New("the user holds a colon, which Basic credentials cannot carry; write the user and the password as two values")
	}
	return cmp.Or(c.checkTemplate(basic.User), c.checkTemplate(basic.Password))
}

// checkTemplate refuses placeholders that would never have a value.
func (c *Config) checkTemplate(text string) error {
	template, err := ParseTemplate(text)
	for _, part := range template {
		if attribute, ok := strings.CutPrefix(part.Text, attributePrefix); ok && part.Kind == UserPlaceholder {
			err = cmp.Or(err, c.checkAttribute(attribute))
		}
		if fact := strings.TrimPrefix(part.Text, "user."); part.Kind == RequestPlaceholder && slices.Contains(userFacts, fact) {
			err = cmp.Or(err, fmt.Errorf("{%s} is not a placeholder here; write {%s%s}", part.Text, userPrefix, fact))
		}
	}
	return err
}

func (c *Config) checkAttribute(name string) error {
	if c.Users == nil {
		return fmt.Errorf("the attribute %q would come from users, which is not set; add users file <csv> or users http <url>", name)
	}
	if lower := strings.ToLower(name); c.Users.File != "" && name != lower {
		return fmt.Errorf("a file's columns are known by their lower-case names; write %q", attributePrefix+lower)
	}
	takesIt := func(f Field) bool { return f.Attribute == name }
	// Every account has an email, with or without a field for it.
	if api := c.Users.HTTP; api != nil && name != "email" && !slices.ContainsFunc(api.Fields, takesIt) {
		return fmt.Errorf("users http takes no attribute %q from its answers; add a field of that name to it", name)
	}
	return nil
}

func checkCookieName(name string) error {
	// Cookies and headers have the same rule for names.
	if len(name) > maxWordBytes || !httpguts.ValidHeaderFieldName(name) || strings.Contains(name, "*") {
		return errors.New("this is not a cookie's name; write each exact name, with no value, comma or wildcard")
	}
	return nil
}

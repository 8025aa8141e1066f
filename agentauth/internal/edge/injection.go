package edge

import (
	"encoding/base64"
	"errors"
	"net/http"
	"slices"
	"strings"
	"unicode"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
)

// injection is a header, credential or basic_auth of the configuration.
type injection struct {
	name       string
	conditions *config.Conditions
	// The secret placeholders of a template hold their values.
	value config.Template
	// With basic, value is the user.
	basic    bool
	password config.Template

	credential bool // not a header line
	secret     bool // masked when explained, and removed from answers
	perRequest bool // has a placeholder about the request, so cannot be cached
}

func compileInjections(cfg *config.Config, secret func(string) (string, error)) (all []injection, err error) {
	earlier := map[string]int{}
	add := func(option string, in injection, texts ...string) {
		if err != nil {
			return
		}
		in.name, in.secret = http.CanonicalHeaderKey(in.name), in.credential
		for i, target := range []*config.Template{&in.value, &in.password}[:len(texts)] {
			if *target, err = in.compile(texts[i], secret); err != nil {
				err = &config.Error{Option: config.RepeatedOption(option, earlier[option]), Err: err}
				return
			}
		}
		earlier[option]++
		all = append(all, in)
	}
	for _, h := range cfg.Headers {
		add("header "+h.Name, injection{name: h.Name, conditions: h.Conditions}, h.Value)
	}
	for _, h := range cfg.Credentials {
		add("credential "+h.Name, injection{name: h.Name, conditions: h.Conditions, credential: true}, h.Value)
	}
	for _, auth := range cfg.BasicAuth.All() {
		add("basic_auth", injection{name: "Authorization", conditions: auth.Conditions, basic: true, credential: true}, auth.User, auth.Password)
	}
	return all, err
}

// compile parses text and reads its secrets.
func (in *injection) compile(text string, secret func(string) (string, error)) (config.Template, error) {
	template, err := config.ParseTemplate(text)
	for i, part := range template {
		switch part.Kind {
		case config.RequestPlaceholder:
			in.perRequest = true
		case config.SecretPlaceholder:
			value, err := secret(part.Text)
			if err != nil {
				return nil, err
			}
			if strings.ContainsFunc(value, unicode.IsControl) {
				return nil, errors.New("{" + part.Text + "} holds a line break or a control character, which no header can carry; remove it")
			}
			template[i].Text, in.secret = value, true
		}
	}
	return template, err
}

// injectionsFor returns, for each name, the first line whose conditions hold. That
// line may render as nothing, and a later one still does not stand in: it could
// be a shared key with more rights than the user's own.
func (p *Policy) injectionsFor(id *Identity) (chosen []*injection) {
	for i := range p.injections {
		in := &p.injections[i]
		taken := slices.ContainsFunc(chosen, func(other *injection) bool { return other.name == in.name })
		if !taken && in.conditions.Hold(id.entry.UserID != "", id.scopes.list) {
			chosen = append(chosen, in)
		}
	}
	return chosen
}

// render returns the header's value, unless the header is to be left out.
func (in *injection) render(id *Identity, placeholder func(name string) string) (string, bool) {
	value, ok := fill(in.value, id, placeholder)
	if !ok || !in.basic {
		return value, ok
	}
	password, ok := fill(in.password, id, placeholder)
	// A colon would move the end of the user's name into the password.
	if !ok || strings.Contains(value, ":") {
		return "", false
	}
	return "Basic " + base64.StdEncoding.EncodeToString([]byte(value+":"+password)), true
}

// fill fails on an empty user placeholder: an agent never borrows half a credential.
func fill(template config.Template, id *Identity, placeholder func(name string) string) (string, bool) {
	var filled strings.Builder
	for _, part := range template {
		text := part.Text
		switch part.Kind {
		case config.UserPlaceholder:
			if text = id.Fact(part.Text); text == "" {
				return "", false
			}
		case config.RequestPlaceholder:
			text = oneLine(placeholder(part.Text))
		}
		filled.WriteString(text)
	}
	return filled.String(), true
}

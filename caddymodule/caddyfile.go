package caddymodule

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"
	"github.com/caddyserver/caddy/v2/caddyconfig/httpcaddyfile"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
)

func init() {
	httpcaddyfile.RegisterHandlerDirective("agent_auth", parseCaddyfile)
	// After rewrite, uri and try_files in the same block, so that rules see
	// their result, and before every directive that answers.
	httpcaddyfile.RegisterDirectiveOrder("agent_auth", httpcaddyfile.After, "try_files")
}

// parser turns one agent_auth block into [Settings].
type parser struct {
	helper   httpcaddyfile.Helper
	settings *Settings

	// Where each option was written, under its [config.Error] name.
	places map[string]caddyfile.Token
}

// parseCaddyfile reads the agent_auth directive. docs/configuration.md has its syntax.
func parseCaddyfile(h httpcaddyfile.Helper) (caddyhttp.MiddlewareHandler, error) {
	h.Next()
	directive, err := readLine(h.Dispenser)
	if err != nil {
		return nil, err
	}
	if len(directive.args) > 0 {
		return nil, errorAt(directive.name, errors.New("agent_auth takes only a matcher and a block; write the origin inside the block, as public_url <origin>"))
	}
	handler := new(Handler)
	p := parser{helper: h, settings: &handler.Settings, places: make(map[string]caddyfile.Token)}
	p.settings.Lines = make(map[string]string)
	if err := p.parseBlock("", directive.block, p.grammar()); err != nil {
		return nil, err
	}
	if err := checkCopy(p.settings); err != nil {
		place, found := placeOf(err, p.places)
		if !found {
			place = directive.name
		}
		return nil, errorAt(place, err)
	}
	return handler, nil
}

// checkCopy finds mistakes while their lines are known. It works on a copy so
// that no default gets into the JSON.
func checkCopy(settings *Settings) error {
	encoded, err := json.Marshal(settings)
	if err != nil {
		return err
	}
	var loaded Settings
	if err := json.Unmarshal(encoded, &loaded); err != nil {
		return err
	}
	return loaded.check()
}

// parseBlock applies the lines of a block. Their options' names begin with prefix.
func (p *parser) parseBlock(prefix string, block []line, grammar []subdirective) error {
	conditional := map[string]int{} // how many such lines each option has had
	for _, l := range block {
		sub, err := pick(grammar, l)
		if err != nil {
			return errorAt(l.name, err)
		}
		name := prefix + sub.option(l)
		option := config.RepeatedOption(name, conditional[name])
		if sub.conditional && len(l.block) > 0 {
			conditional[name]++
		}
		if err := p.parseLine(option, sub, l); err != nil {
			return errorAt(l.name, fmt.Errorf("%s: %w", l.name.Text, err))
		}
		if sub.block == nil {
			continue
		}
		if err := p.parseBlock(option+" ", l.block, sub.block()); err != nil {
			return err
		}
	}
	return nil
}

func (p *parser) parseLine(option string, sub subdirective, l line) error {
	args, err := sub.arguments(l)
	if err != nil {
		return err
	}
	if earlier, repeated := p.places[option]; repeated && sub.repeats != freely {
		cure := "remove one"
		if sub.conditional {
			cure = "remove one " + option + ", or give the first an if_user or an if_scope"
		}
		return fmt.Errorf("it was already given at %s; %s", position(earlier), cure)
	}
	p.places[option] = l.name
	if sub.repeats == freely {
		// An error names a list's item in the spelling that SetDefaults gave it.
		for _, arg := range args {
			for _, item := range []string{arg, strings.ToLower(arg), strings.TrimRight(arg, "/")} {
				p.places[option+" "+item] = l.name
			}
		}
	}
	if sub.failsAtLoad {
		p.settings.Lines[option] = position(l.name)
	}
	return sub.apply(args)
}

func position(token caddyfile.Token) string {
	return fmt.Sprintf("%s:%d", token.File, token.Line)
}

// errorAt adds a token's file, line and import chain to err, as Caddy's own
// directives do.
func errorAt(token caddyfile.Token, err error) error {
	d := caddyfile.NewDispenser([]caddyfile.Token{token})
	d.Next()
	return d.WrapErr(err)
}

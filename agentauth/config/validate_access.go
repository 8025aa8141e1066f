package config

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
)

func (c *Config) checkAccess(rules []Rule) error {
	return cmp.Or(
		at("scope", checkNamed(c.Scopes, func(s Scope) string { return s.Name }, Scope.check)),
		c.checkGrant(),
		c.checkRules(rules),
		at("allow_in_path", checkWords(c.AllowInPath, oneOf(EncodedSlash, Semicolon))),
		at("deny_param", checkWords(c.DenyParams, checkParameterName)),
		at("token_from", checkWords(c.TokenFrom.Headers, c.checkTokenHeader)),
	)
}

func checkParameterName(name string) error {
	if strings.ContainsAny(name, "=&;*%") || strings.Trim(name, "[]") == "" {
		return errors.New("this is not a parameter's name; write each exact name, with no value, escape or wildcard")
	}
	return checkListedWord(name)
}

func (c *Config) checkTokenHeader(name string) error {
	if slices.ContainsFunc(c.Headers, func(h Header) bool { return foldHeader(h.Name) == foldHeader(name) }) {
		return errors.New("header removes this name from every request; set it with credential instead")
	}
	return checkFreeHeader(name)
}

func (s Scope) check() error {
	return cmp.Or(checkListedWord(s.Name), checkText(s.Description, maxTextLength))
}

func (c *Config) checkGrant() error {
	if len(c.Grant) == 0 {
		return at("grant", fmt.Errorf("it is required once scope is used; add grant with the scopes that an agent with a user gets, out of %s", join(c.scopeNames())))
	}
	return at("grant", checkWords(c.Grant, c.checkDeclared))
}

func (c *Config) checkRules(rules []Rule) error {
	for i, rule := range rules {
		if err := c.checkRule(rule); err != nil {
			return at(RuleOption(i), err)
		}
	}
	if slices.ContainsFunc(rules, func(r Rule) bool { return r.Action == Require }) {
		return nil
	}
	for _, name := range []string{ScopeRead, ScopeWrite} {
		if len(c.Scopes) > 0 && c.checkDeclared(name) != nil {
			return at("scope "+c.Scopes[0].Name, fmt.Errorf("without a require rule, requests need %s or %s, but %s is not declared; declare it, or add: require <matcher> <scope...>",
				ScopeRead, ScopeWrite, name))
		}
	}
	return nil
}

func (c *Config) checkRule(rule Rule) error {
	switch {
	case rule.Action == Require && len(rule.Scopes) == 0:
		return errors.New("require names no scope; add one, or use public for requests that need none")
	case rule.Action == Require:
		return at(string(Require), checkWords(rule.Scopes, c.checkDeclared))
	case (rule.Action == Public || rule.Action == Deny) && len(rule.Scopes) > 0:
		return fmt.Errorf("%s takes no scopes; remove them, or use require", rule.Action)
	default:
		return oneOf(Public, Deny, Require)(rule.Action)
	}
}

func (c *Config) checkDeclared(name string) error {
	if names := c.scopeNames(); !slices.Contains(names, name) {
		return cmp.Or(checkListedWord(name), fmt.Errorf("the scope is not declared; declare it with scope, or use one of %s", join(names)))
	}
	return nil
}

func (c *Config) scopeNames() []string {
	names := make([]string, len(c.Scopes))
	for i, scope := range c.Scopes {
		names[i] = scope.Name
	}
	return names
}

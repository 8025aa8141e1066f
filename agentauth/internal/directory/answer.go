package directory

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/address"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/outbound"
)

// absence is a good answer that holds no account, and the reason for the log.
type absence string

func (a absence) Error() string { return string(a) }

// answerReader takes an account from the body of a 200.
type answerReader struct {
	fields []config.Field
	active *config.Active
	// addressPaths are those of the email fields.
	addressPaths []string
}

func newAnswerReader(cfg config.UsersHTTP) answerReader {
	r := answerReader{fields: slices.Clone(cfg.Fields), active: cfg.Active}
	for _, field := range cfg.Fields {
		// Otherwise a capital letter would silently switch the address check off.
		lower := strings.ToLower(field.Attribute)
		if lower != field.Attribute && (lower == emailAttribute || lower == idAttribute) {
			r.fields = append(r.fields, config.Field{Attribute: lower, Path: field.Path})
		}
		if lower == emailAttribute {
			r.addressPaths = append(r.addressPaths, field.Path)
		}
	}
	return r
}

func (r answerReader) account(email string, body []byte) (*Account, error) {
	if len(r.fields) == 0 && len(bytes.TrimSpace(body)) == 0 {
		return newAccount(map[string]string{emailAttribute: email}), nil
	}
	// Also without fields: a login page that answers 200 would admit everyone.
	document, err := outbound.ParseJSON(body)
	if err != nil {
		return nil, fmt.Errorf("the answer is %w; check the URL and its headers", err)
	}
	if r.addressPaths == nil || !strings.Contains("."+r.addressPaths[0]+".", ".*.") {
		return r.accountIn(document, email)
	}
	var found *Account
	var reason error = absence("no element of the answer has this address at " + r.addressPaths[0])
	for candidate := range document.Choices(r.addressPaths[0]) {
		if text, err := candidate.Text(r.addressPaths[0]); !errors.Is(err, outbound.ErrNotScalar) && address.Canonical(text) != email {
			continue
		}
		account, err := r.accountIn(candidate, email)
		switch _, absent := errors.AsType[absence](err); {
		case absent:
			reason = err
		case err != nil:
			return nil, err
		case found != nil && !maps.Equal(found.Attributes, account.Attributes):
			return nil, errors.New("the answer has two accounts with one address; remove one, or tell them apart with active")
		default:
			found = account
		}
	}
	if found == nil {
		return nil, reason
	}
	return found, nil
}

func (r answerReader) accountIn(document outbound.Document, email string) (*Account, error) {
	attributes := map[string]string{emailAttribute: email}
	for _, field := range r.fields {
		value, err := document.Text(field.Path)
		missing := errors.Is(err, outbound.ErrMissing)
		switch {
		case err != nil && !missing:
			return nil, fmt.Errorf("field %s: %s is %w; extend the path", field.Attribute, field.Path, err)
		case missing && r.addressPaths == nil, value == "" && (field.Attribute == idAttribute || field.Attribute == emailAttribute):
			return nil, absence(fmt.Sprintf("the answer has no %s at %s", field.Attribute, field.Path))
		case field.Attribute == emailAttribute:
			// A search may return somebody else, whose address is merely similar.
			if address.Canonical(value) != email {
				return nil, absence("the answer has another address at " + field.Path + "; if it is a list of matches, write * for the index")
			}
		case value != "":
			attributes[field.Attribute] = value
		}
	}
	if r.active != nil && !isActive(r.active, attributes[r.active.Name]) {
		return nil, absence(fmt.Sprintf("the account's %s is none of the values that active lists", r.active.Name))
	}
	return newAccount(attributes), nil
}

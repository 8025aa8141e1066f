package tokens

import (
	"bytes"
	"encoding/json"
	"errors"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

// The limits on members, in bytes.
const (
	maxIDLength    = 256  // sub, tenant, jti, kid, typ, alg, agent_platform, agent_context_id, each amr
	maxURLLength   = 2048 // iss, client_id, jwks_uri, each aud and resource
	maxScopeLength = 4096
)

const (
	maxListLength = 32           // entries in aud, resource and amr
	maxSeconds    = 253402300799 // the end of the year 9999
)

// object is a JSON object whose members are found by their exact names.
// Decoding into a struct would instead read Email_Verified as email_verified,
// and let a second member overrule the first.
//
// Its readers take null as absent. They return a zero value for a member that
// is wrong, and keep the first such refusal in err.
type object struct {
	members map[string]json.RawMessage
	err     error
}

func parseObject(data []byte) (*object, error) {
	if !utf8.Valid(data) || !json.Valid(data) {
		return nil, errors.New("is not JSON")
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	if first, err := decoder.Token(); err != nil || first != json.Delim('{') {
		return nil, errors.New("is not a JSON object")
	}
	members := make(map[string]json.RawMessage)
	for decoder.More() {
		key, err := decoder.Token()
		name, isName := key.(string)
		var value json.RawMessage
		if err != nil || !isName || decoder.Decode(&value) != nil {
			return nil, errors.New("is not JSON")
		}
		if _, repeated := members[name]; repeated {
			return nil, errors.New("repeats a member name")
		}
		members[name] = value
	}
	return &object{members: members}, nil
}

func (o *object) fail(format string, args ...any) {
	if o.err == nil {
		o.err = refuse(CodeInvalidRequest, format, args...)
	}
}

// has reports whether a member is there, even as null.
func (o *object) has(name string) bool {
	_, found := o.members[name]
	return found
}

func (o *object) value(name string) (raw json.RawMessage, found bool) {
	raw, found = o.members[name]
	return raw, found && string(raw) != "null"
}

// isTrue takes the string "true" too, as Cognito and Apple send it.
func (o *object) isTrue(name string) bool {
	raw := string(o.members[name])
	return raw == "true" || raw == `"true"`
}

// holdsAny reports whether a member is anything but absent or an empty array.
func (o *object) holdsAny(name string) bool {
	var items []json.RawMessage
	raw, found := o.value(name)
	return found && (json.Unmarshal(raw, &items) != nil || len(items) > 0)
}

// require fails unless each member is there and not empty.
func (o *object) require(names ...string) {
	for _, name := range names {
		if raw, found := o.value(name); !found || string(raw) == `""` {
			o.fail("The token has no %s; ask the provider for one that does.", name)
		}
	}
}

// anyText reads a string that the caller goes on to check.
func (o *object) anyText(name string) (text string) {
	if raw, found := o.value(name); found && json.Unmarshal(raw, &text) != nil {
		o.fail("The token's %s is not a string; the provider must send it as one.", name)
	}
	return text
}

// text reads a string that is safe to store, compare and log.
func (o *object) text(name string, limit int) string {
	text := o.anyText(name)
	if !o.checkText(name, text, limit) {
		return ""
	}
	return text
}

func (o *object) checkText(name, text string, limit int) bool {
	// Every lone surrogate decodes to U+FFFD, which would make two subjects one.
	unfit := func(r rune) bool { return unicode.IsControl(r) || r == utf8.RuneError }
	switch {
	case len(text) > limit:
		o.fail("The token's %s is longer than %d bytes; the provider must shorten it.", name, limit)
	case strings.ContainsFunc(text, unfit):
		o.fail("The token's %s holds a control character or broken Unicode; the provider must send plain text.", name)
	default:
		return true
	}
	return false
}

// list reads an array of strings. It is nil only when absent or wrong.
func (o *object) list(name string, limit int) (list []string) {
	raw, found := o.value(name)
	if found && (json.Unmarshal(raw, &list) != nil || len(list) > maxListLength) {
		o.fail("The token's %s is not an array of at most %d strings; the provider must send it as one.", name, maxListLength)
		return nil
	}
	for _, text := range list {
		if !o.checkText(name, text, limit) {
			return nil
		}
	}
	return list
}

// textOrList reads an array of strings, or one string in its place.
func (o *object) textOrList(name string, limit int) []string {
	if raw, found := o.value(name); found && raw[0] != '[' {
		return []string{o.text(name, limit)}
	}
	return o.list(name, limit)
}

// date reads seconds since 1970, to the microsecond. It is zero when absent.
func (o *object) date(name string) time.Time {
	raw, found := o.value(name)
	if !found {
		return time.Time{}
	}
	seconds, err := strconv.ParseFloat(string(raw), 64)
	if err != nil || seconds < 0 || seconds > maxSeconds {
		o.fail("The token's %s is not a time; the provider must send a number of seconds since 1970.", name)
		return time.Time{}
	}
	return time.UnixMicro(int64(seconds * 1e6)).UTC()
}

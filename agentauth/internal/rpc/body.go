package rpc

import (
	"errors"
	"fmt"
	"mime"
	"net/http"
	"slices"
	"strings"
	"unicode/utf8"
)

const formType = "application/x-www-form-urlencoded"

// defaultTypes are what clients send when they are not told a type.
var defaultTypes = []string{"", formType, "text/plain"}

// readBody returns the Content-Type under which the body was read.
func (p protocol) readBody(found *names, r Request) (string, error) {
	compressed := slices.ContainsFunc(r.Header["Content-Encoding"], func(coding string) bool {
		return !strings.EqualFold(coding, "identity")
	})
	switch {
	case r.Method != http.MethodPost: // The upstream might ignore the body, and do something else.
		return "", fmt.Errorf("a %.20q request cannot hold a call in its body; send it in a POST", r.Method)
	case len(r.Body) > MaxBody:
		return "", errors.New("the body is larger than 1 MiB; split the request")
	case compressed:
		return "", errors.New("the body is compressed; send it without Content-Encoding")
	}
	declared, charset, err := parseContentType(r.Header["Content-Type"])
	if err != nil {
		return "", err
	}
	mediaType := declared
	if slices.Contains(defaultTypes, declared) {
		mediaType = p.mediaTypes[0]
	}
	start := strings.TrimLeft(string(r.Body[:min(len(r.Body), 64)]), " \t\r\n\ufeff")
	switch {
	case strings.HasPrefix(declared, "multipart/"), declared == formType && strings.IndexAny(start, "{[<") != 0 && start != "":
		return "", fmt.Errorf("the body is a form; send the call itself, as %s", p.mediaTypes[0])
	case !slices.Contains(p.mediaTypes, mediaType):
		return "", fmt.Errorf("the Content-Type is %.60q; send %s", declared, p.mediaTypes[0])
	case !utf8.Valid(r.Body):
		return "", errors.New("the body is in a charset other than UTF-8; send UTF-8")
	}
	// Other parameters are dropped: a lax upstream might find a second type in them.
	if charset != "" {
		return mediaType + "; charset=utf-8", p.inBody(found, r, mediaType)
	}
	return mediaType, p.inBody(found, r, mediaType)
}

func parseContentType(values []string) (mediaType, charset string, err error) {
	switch {
	case len(values) > 1:
		return "", "", errors.New("the request has more than one Content-Type; send one")
	case len(values) == 0 || values[0] == "":
		return "", "", nil
	}
	mediaType, parameters, err := mime.ParseMediaType(values[0])
	if err != nil {
		return "", "", fmt.Errorf("the Content-Type %.60q is malformed", values[0])
	}
	charset = strings.ToLower(parameters["charset"])
	if charset != "" && charset != "utf-8" && charset != "utf8" {
		return "", "", fmt.Errorf("the charset is %.40q; send UTF-8", charset)
	}
	return mediaType, charset, nil
}

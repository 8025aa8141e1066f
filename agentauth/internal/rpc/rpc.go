// Package rpc names the calls in a JSON-RPC, XML-RPC or GraphQL request.
//
// The rules judge those names, and the upstream then parses the same bytes with
// a parser of its own. So whatever two parsers might read differently is
// refused, even where a specification says which of them is right.
package rpc

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Kind is a protocol, by its name in the configuration.
type Kind string

// The kinds.
const (
	JSONRPC Kind = "jsonrpc"
	XMLRPC  Kind = "xmlrpc"
	GraphQL Kind = "graphql"
)

const (
	// MaxBody is the size of the largest body that Read accepts.
	MaxBody = 1 << 20
	// maxNames bounds how often the rules run for one request.
	maxNames     = 256
	maxNameBytes = 256
	maxBatch     = 1000
	// maxDepth bounds the nesting of JSON values and of XML-RPC values.
	maxDepth = 128
)

// Request is an HTTP request as the upstream would get it.
type Request struct {
	Method   string
	RawQuery string
	Header   http.Header
	Body     []byte
}

// Calls is what a request asks for.
type Calls struct {
	// Names holds each name once, in the order of the request. It is empty
	// only if there is no body, and no call in the query.
	Names []string
	// ContentType must replace the request's own, so that the upstream reads
	// the body as it was read here. It is "" if there is no body.
	ContentType string
}

// protocol is how one kind carries its calls.
type protocol struct {
	// parameters can, in a query, name a call or change which one runs.
	parameters []string
	// mediaTypes label a body. The first is given to one that has no true label.
	mediaTypes []string
	inQuery    func(found *names, parameters map[string]string) error
	inBody     func(found *names, r Request, mediaType string) error
}

var protocols = map[Kind]protocol{JSONRPC: jsonRPC, XMLRPC: xmlRPC, GraphQL: graphQL}

// Read returns the calls in r. An error is the request's fault, and says what
// to change. It has no capital and no full stop, and may quote the request.
func Read(kind Kind, r Request) (Calls, error) {
	p, known := protocols[kind]
	if !known {
		return Calls{}, fmt.Errorf("%q is not a kind of RPC", kind)
	}
	if r.Method == http.MethodConnect || r.Header["Upgrade"] != nil {
		return Calls{}, errors.New("calls on an upgraded connection cannot be checked; send each in a POST")
	}
	parameters, err := callParameters(r.RawQuery, p.parameters)
	if err != nil {
		return Calls{}, err
	}
	var found names
	var contentType string
	switch {
	case len(r.Body) > 0 && len(parameters) > 0:
		err = errors.New("the request has a call, or part of one, in both its query and its body; send it in the body alone")
	case len(r.Body) > 0:
		contentType, err = p.readBody(&found, r)
	case len(parameters) == 0:
	case slices.Contains([]string{http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodPost}, r.Method):
		err = p.inQuery(&found, parameters)
	default:
		err = fmt.Errorf("a %.20q request cannot hold a call; send it in a POST", r.Method)
	}
	if err != nil {
		return Calls{}, err
	}
	return Calls{Names: found, ContentType: contentType}, nil
}

// names is the distinct names found so far.
type names []string

func (n *names) add(name string) error {
	switch {
	case slices.Contains(*n, name):
		return nil
	case len(name) > maxNameBytes:
		return fmt.Errorf("a call's name is longer than %d bytes", maxNameBytes)
	case len(*n) == maxNames:
		return fmt.Errorf("the request holds more than %d different calls; split it", maxNames)
	}
	*n = append(*n, name)
	return nil
}

// checkName refuses a name that an upstream might trim, cut short or repair.
func checkName(name string) error {
	odd := func(r rune) bool { return !unicode.IsPrint(r) || r == utf8.RuneError }
	if name == "" || name != strings.TrimSpace(name) || strings.ContainsFunc(name, odd) {
		return fmt.Errorf("the name %.60q is empty, has space around it, or holds a character that cannot be printed", name)
	}
	return nil
}

// checkBatch is given the number of calls in a batch, or the number so far.
func checkBatch(size int) error {
	switch {
	case size == 0:
		return errors.New("the batch is empty; send at least one call")
	case size > maxBatch:
		return fmt.Errorf("the batch holds more than %d calls; split it", maxBatch)
	}
	return nil
}

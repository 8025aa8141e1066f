package rpc

import (
	"bytes"
	"encoding/json"
	"encoding/xml"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/vektah/gqlparser/v2/ast"
	"github.com/vektah/gqlparser/v2/lexer"
)

// fuzz checks that each call which a lax server finds in an accepted body has
// been named.
func fuzz(f *testing.F, kind Kind, request func(string) Request, lax func(body []byte) []string) {
	for _, e := range examples[kind] {
		if len(e.request.Body) < 2000 {
			f.Add(string(e.request.Body), e.request.RawQuery)
		}
	}
	f.Fuzz(func(t *testing.T, body, query string) {
		r := request(body)
		r.RawQuery = query
		calls, err := Read(kind, r)
		if err != nil {
			if len(err.Error()) > 1000 || calls.Names != nil {
				t.Fatalf("refused with %q, and the names %q", err, calls.Names)
			}
			return
		}
		if body != "" && len(calls.Names) == 0 {
			t.Fatal("a body passed without a name")
		}
		for _, name := range lax(r.Body) {
			if !slices.ContainsFunc(calls.Names, func(ours string) bool {
				return ours == name || strings.HasSuffix(name, ":") && strings.HasPrefix(ours, name)
			}) {
				t.Fatalf("a server finds %q, but the names are %q", name, calls.Names)
			}
		}
	})
}

func plainPost(body string) Request { return post(body) }

// laxBatch ignores case, and lets the last of two members win.
func laxBatch[T any](body []byte) []T {
	batch := make([]T, 1)
	if bytes.HasPrefix(bytes.TrimSpace(body), []byte("[")) {
		_ = json.Unmarshal(body, &batch)
	} else {
		_ = json.Unmarshal(body, &batch[0])
	}
	return batch
}

func FuzzJSONRPC(f *testing.F) {
	type message struct {
		Method string
		Params struct{ Name string }
	}
	fuzz(f, JSONRPC, plainPost, func(body []byte) (found []string) {
		for _, m := range laxBatch[message](body) {
			if m.Method == toolCall {
				found = append(found, toolCall+":"+m.Params.Name)
			} else if m.Method != "" {
				found = append(found, m.Method)
			}
		}
		return found
	})
}

func FuzzXMLRPC(f *testing.F) {
	fuzz(f, XMLRPC, plainPost, func(body []byte) (found []string) {
		var call struct {
			Method  string `xml:"methodName"`
			Members []struct {
				Name  string `xml:"name"`
				Value struct {
					Bare   string `xml:",chardata"`
					String string `xml:"string"`
				} `xml:"value"`
			} `xml:"params>param>value>array>data>value>struct>member"`
		}
		_ = xml.Unmarshal(body, &call)
		if call.Method != multicall && call.Method != "" {
			return []string{call.Method}
		}
		for _, member := range call.Members {
			if strings.EqualFold(strings.TrimSpace(member.Name), "methodName") {
				found = append(found, strings.TrimSpace(member.Value.Bare+member.Value.String))
			}
		}
		return found
	})
}

// laxMutations finds a mutation by its keyword alone, where a definition starts.
func laxMutations(text []byte) []string {
	tokens := lexer.New(&ast.Source{Input: string(text)})
	for depth, starts := 0, true; ; {
		token, _ := tokens.ReadToken()
		switch token.Kind {
		case lexer.EOF, lexer.Invalid:
			return nil
		case lexer.Comment, lexer.String, lexer.BlockString:
			continue
		case lexer.BraceL, lexer.ParenL:
			depth++
		case lexer.BraceR, lexer.ParenR:
			depth--
		}
		if starts && token.Value == "mutation" {
			return []string{"mutation:"}
		}
		starts = depth == 0 && token.Kind == lexer.BraceR
	}
}

func FuzzGraphQLRequest(f *testing.F) {
	fuzz(f, GraphQL, plainPost, func(body []byte) (found []string) {
		for _, request := range laxBatch[struct{ Query string }](body) {
			found = append(found, laxMutations([]byte(request.Query))...)
		}
		return found
	})
}

func FuzzGraphQLDocument(f *testing.F) { fuzz(f, GraphQL, document, laxMutations) }

func FuzzMayMutate(f *testing.F) {
	f.Add("query A{a} mutation B{...F} fragment F on M{b}")
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(text, "{") && laxMutations([]byte(text)) != nil && !MayMutate("query="+url.QueryEscape(text)) {
			t.Fatal("a mutation passed")
		}
	})
}

package rpc

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
)

const (
	toolCall     = "tools/call"
	responseName = "response"
)

var jsonRPC = protocol{
	// Kodi takes a whole message as "request", and aria2 a batch as "params".
	parameters: []string{"method", "params", "request"},
	mediaTypes: []string{"application/json", "application/json-rpc", "application/jsonrequest"},
	inQuery:    jsonRPCInQuery,
	inBody: func(found *names, r Request, _ string) error {
		return readMessages(found, r.Body, r.Header)
	},
}

var (
	responseMembers = []string{"jsonrpc", "id", "result", "error"}
	messageMembers  = append([]string{"method", "params"}, responseMembers...)
)

func jsonRPCInQuery(found *names, parameters map[string]string) error {
	if message, whole := parameters["request"]; whole {
		if len(parameters) > 1 {
			return errors.New(`the query has a call in "request" and another beside it; send one`)
		}
		return readMessages(found, []byte(message), nil)
	}
	method, params := parameters["method"], []byte(parameters["params"])
	if method == "" {
		return errors.New(`the call in the query has no "method"`)
	}
	if method == toolCall {
		if err := checkJSON(params); err != nil {
			return err
		}
	}
	return addMethod(found, method, params, nil)
}

func readMessages(found *names, text []byte, header http.Header) error {
	return eachCall(text, func(call json.RawMessage) error {
		message, err := readObject(call, "a call", messageMembers)
		if err != nil {
			return err
		}
		if message["result"] != nil || message["error"] != nil {
			return addResponse(found, message)
		}
		method, err := message.text("method")
		if err != nil {
			return err
		}
		return addMethod(found, method, message["params"], header)
	})
}

func addResponse(found *names, message object) error {
	for name := range message {
		if !slices.Contains(responseMembers, name) {
			return fmt.Errorf("a response cannot have the member %.60q; send either a call or a response", name)
		}
	}
	return found.add(responseName)
}

func addMethod(found *names, method string, params json.RawMessage, header http.Header) error {
	if err := cmp.Or(checkName(method), checkMirror(header, "Mcp-Method", method)); err != nil {
		return err
	}
	if method != toolCall {
		if prefix, _, _ := strings.Cut(method, ":"); method == responseName || strings.EqualFold(prefix, toolCall) {
			return fmt.Errorf("the method %.60q could pass for a response or for %s", method, toolCall)
		}
		return found.add(method)
	}
	call, err := readObject(params, `the "params" of `+toolCall, []string{"name"})
	if err != nil {
		return err
	}
	tool, err := call.text("name")
	if err != nil {
		return err
	}
	if err := cmp.Or(checkName(tool), checkMirror(header, "Mcp-Name", tool)); err != nil {
		return err
	}
	return found.add(toolCall + ":" + tool)
}

// checkMirror compares the body with a header in which MCP repeats a part of
// it, so that servers can route without parsing.
func checkMirror(header http.Header, name, inBody string) error {
	for _, value := range header[name] {
		if value != inBody && value != "=?base64?"+base64.StdEncoding.EncodeToString([]byte(inBody))+"?=" {
			return fmt.Errorf("the header %s says %.60q, but the body says %.60q", name, value, inBody)
		}
	}
	return nil
}

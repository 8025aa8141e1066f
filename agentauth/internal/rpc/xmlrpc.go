package rpc

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

const multicall = "system.multicall"

var xmlRPC = protocol{
	parameters: []string{"methodName"},
	mediaTypes: []string{"text/xml", "application/xml", "application/rpc+xml"},
	inQuery: func(*names, map[string]string) error {
		return errors.New("XML-RPC has no calls in a query; send it in a POST's body")
	},
	inBody: xmlRPCInBody,
}

var (
	xmlMethodName = regexp.MustCompile(`^[\w.:/-]+$`)
	// methodNameTag is the element as a parser laxer than ours finds it, in CDATA too.
	methodNameTag = regexp.MustCompile(`(?i)<(?:[\w.-]+:)?methodName`)
	// scalarTypes are the specification's, and Apache's extensions.
	scalarTypes = []string{
		"string", "int", "i4", "boolean", "double", "dateTime.iso8601", "base64",
		"nil", "i1", "i2", "i8", "float", "biginteger", "bigdecimal", "dateTime",
	}
)

// xmlRPCInBody holds the whole call to the grammar. Common servers keep a stack
// of whatever elements they meet, so one out of place can become a method's name.
func xmlRPCInBody(found *names, r Request, _ string) error {
	x := newXMLReader(r.Body)
	x.within("methodCall", func() {
		method := x.textOf("methodName")
		if method == multicall {
			x.within("params", func() { x.within("param", func() { readMulticall(x, found) }) })
			return
		}
		x.check(addXMLMethod(found, method))
		if x.at("params") {
			x.within("params", func() {
				for x.at("param") {
					x.within("param", func() { skipValue(x, 1) })
				}
			})
		}
	})
	x.end()
	if x.err == nil && len(methodNameTag.FindAllIndex(r.Body, 2)) > 1 {
		return errors.New("the call has two method names; escape the one that is text")
	}
	return x.err
}

func addXMLMethod(found *names, method string) error {
	switch {
	case !xmlMethodName.MatchString(method):
		return fmt.Errorf("the method name %.60q is not made of letters, digits and _.:/-", method)
	case strings.EqualFold(method, multicall):
		return fmt.Errorf("%s cannot be nested, or spelled in another case", multicall)
	}
	return found.add(method)
}

func readMulticall(x *xmlReader, found *names) {
	size := 0
	x.within("value", func() {
		eachElement(x, func() {
			size++
			x.check(checkBatch(size))
			x.within("value", func() { x.check(addXMLMethod(found, readInnerCall(x))) })
		})
	})
	x.check(checkBatch(size))
}

// readInnerCall returns the name of one call in a multicall.
func readInnerCall(x *xmlReader) (method string) {
	var seen []string
	eachMember(x, func(name string) {
		switch {
		case slices.Contains(seen, name):
			x.check(fmt.Errorf("the member %q is repeated; send it once", name))
		case name == "methodName":
			method = readString(x)
		case name == "params":
			skipValue(x, 1)
		default:
			x.check(fmt.Errorf("a call in %s cannot have the member %.60q, only methodName and params", multicall, name))
		}
		seen = append(seen, name)
	})
	return method
}

func readString(x *xmlReader) (text string) {
	x.within("value", func() {
		if x.at("string") {
			text = x.textOf("string")
		} else {
			text = x.name()
		}
	})
	return text
}

func skipValue(x *xmlReader, depth int) {
	if depth > maxDepth {
		x.check(fmt.Errorf("the XML's values are nested more than %d deep", maxDepth))
	}
	x.within("value", func() {
		element := x.opening()
		switch _, local, prefixed := strings.Cut(element, ":"); {
		case element == "array":
			eachElement(x, func() { skipValue(x, depth+1) })
		case element == "struct":
			eachMember(x, func(string) { skipValue(x, depth+1) })
		case slices.Contains(scalarTypes, element) || prefixed && slices.Contains(scalarTypes, local):
			x.within(element, x.skipText)
		default:
			x.skipText()
		}
	})
}

// eachElement reads an array, but leaves each <value> to read.
func eachElement(x *xmlReader, read func()) {
	x.within("array", func() {
		x.within("data", func() {
			for x.at("value") {
				read()
			}
		})
	})
}

// eachMember reads a struct, but leaves each <value> to read.
func eachMember(x *xmlReader, read func(name string)) {
	x.within("struct", func() {
		for x.at("member") {
			x.within("member", func() { read(x.textOf("name")) })
		}
	})
}

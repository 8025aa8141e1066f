package rpc

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"regexp"
)

// declaration is stricter than encoding/xml, which overlooks `encoding = "UTF-7"`.
var declaration = regexp.MustCompile(`^\s*<\?xml\s+version\s*=\s*["']1\.0["']` +
	`(?:\s+encoding\s*=\s*["'](?i:utf-?8)["'])?(?:\s+standalone\s*=\s*["'](?:yes|no)["'])?\s*\?>`)

// maxTagBytes bounds a tag's attributes, all of which encoding/xml keeps at once.
const maxTagBytes = 1024

var wholeTag = regexp.MustCompile(`^<(?:[^"'>]|"[^"]*"|'[^']*')*>`)

// xmlReader walks a document of plain elements and text, and keeps none of it.
// The first error sticks, and after it there is nothing more to read.
type xmlReader struct {
	document []byte
	decoder  *xml.Decoder
	err      error
	// tag is the next start or end tag, or nil at the end of the document.
	tag xml.Token
	// text is what stands before tag. CDATA sections split it into pieces.
	text   []byte
	pieces int
}

func newXMLReader(document []byte) *xmlReader {
	document = bytes.TrimPrefix(document, []byte("\ufeff"))
	document = document[len(declaration.Find(document)):]
	x := &xmlReader{document: document, decoder: xml.NewDecoder(bytes.NewReader(document))}
	// WordPress cuts this out wherever it stands, and with it the end of a CDATA section.
	if bytes.Contains(document, []byte("<?xml")) {
		x.check(errors.New("the XML declaration must come first, and name version 1.0 and no charset but UTF-8"))
	}
	x.advance()
	return x
}

func (x *xmlReader) check(err error) {
	if x.err == nil {
		x.err = err
	}
}

func (x *xmlReader) advance() {
	x.tag, x.text, x.pieces = nil, x.text[:0], 0
	for x.err == nil && x.tag == nil {
		if beginsWithLongTag(x.document[x.decoder.InputOffset():]) {
			x.check(fmt.Errorf("an XML tag is longer than %d bytes", maxTagBytes))
			return
		}
		token, err := x.decoder.RawToken()
		if errors.Is(err, io.EOF) {
			return
		}
		if err != nil {
			x.check(fmt.Errorf("the XML is malformed: %.200s", err.Error()))
		}
		switch token := token.(type) {
		case xml.CharData:
			x.text, x.pieces = append(x.text, token...), x.pieces+1
		case xml.StartElement:
			x.tag = token
			for _, attribute := range token.Attr {
				if attribute.Name.Space != "xmlns" { // Apache's extensions declare a prefix.
					x.check(fmt.Errorf("XML-RPC has no attribute %.60q; remove it", attribute.Name.Local))
				}
			}
		case xml.EndElement:
			x.tag = token
		case xml.Directive:
			x.check(errors.New("the XML has a DOCTYPE or an entity declaration; remove it"))
		case xml.Comment, xml.ProcInst:
			x.check(errors.New("the XML has a comment or a processing instruction; remove it"))
		}
	}
}

func beginsWithLongTag(rest []byte) bool {
	if len(rest) <= maxTagBytes || rest[0] != '<' || rest[1] == '!' {
		return false
	}
	rest = rest[:maxTagBytes]
	end := bytes.IndexAny(rest, `>"'`)
	return end < 0 || rest[end] != '>' && !wholeTag.Match(rest)
}

// opening returns the name of the element that starts next, or "".
func (x *xmlReader) opening() string {
	if start, ok := x.tag.(xml.StartElement); ok && x.err == nil {
		return qualified(start.Name)
	}
	return ""
}

func (x *xmlReader) at(element string) bool { return x.opening() == element }

// within reads an element's tags, and has read take what is between them.
func (x *xmlReader) within(element string, read func()) {
	if x.expect(x.at(element), "<", element); x.err != nil {
		return
	}
	read()
	end, ok := x.tag.(xml.EndElement)
	x.expect(ok && qualified(end.Name) == element, "</", element)
}

func (x *xmlReader) end() {
	if x.tag != nil || !x.blank() {
		x.check(errors.New("the XML goes on after its call; send one call, or use " + multicall))
	}
}

// expect passes a tag if it is the right one, and no text is left before it.
func (x *xmlReader) expect(right bool, bracket, element string) {
	switch {
	case x.err != nil:
	case !right || !x.blank():
		x.check(fmt.Errorf("the XML-RPC call has %s where %s%.60s> belongs", x.describeNext(), bracket, element))
	default:
		x.advance()
	}
}

func (x *xmlReader) describeNext() string {
	if !x.blank() {
		return "text"
	}
	switch tag := x.tag.(type) {
	case xml.StartElement:
		return fmt.Sprintf("<%.60s>", qualified(tag.Name))
	case xml.EndElement:
		return fmt.Sprintf("</%.60s>", qualified(tag.Name))
	}
	return "its end"
}

func (x *xmlReader) blank() bool { return len(bytes.Trim(x.text, " \t\r\n")) == 0 }

func (x *xmlReader) skipText() { x.text = x.text[:0] }

// name takes text that must be in one piece, since some servers read only the
// first piece or the last.
func (x *xmlReader) name() string {
	if x.pieces > 1 {
		x.check(errors.New("a name is split by a CDATA section; send it as plain text"))
	}
	defer x.skipText()
	return string(x.text)
}

// textOf reads an element that holds a name.
func (x *xmlReader) textOf(element string) (text string) {
	x.within(element, func() { text = x.name() })
	return text
}

func qualified(name xml.Name) string {
	if name.Space == "" {
		return name.Local
	}
	return name.Space + ":" + name.Local
}

package harness

import (
	"bytes"
	"errors"
	"io"
	"mime"
	"mime/multipart"
	"mime/quotedprintable"
	"net/mail"
	"net/url"
	"regexp"
	"strings"
	"testing"
)

var (
	linkPattern = regexp.MustCompile(`https?://[^\s<>"]+`)
	codePattern = regexp.MustCompile(`\b\d{3} ?\d{3}\b`)
)

// Message is a received mail.
type Message struct {
	Header    mail.Header
	Text      string
	HTML      string
	Encrypted bool // it arrived over TLS
}

// Link returns the first link of the text part, or "".
func (m Message) Link() string { return linkPattern.FindString(m.Text) }

// Code returns the six digits in the text part, or "".
func (m Message) Code() string {
	return strings.ReplaceAll(codePattern.FindString(linkPattern.ReplaceAllString(m.Text, "")), " ", "")
}

// LinkToken returns the token parameter of a link, or "".
func LinkToken(link string) string {
	parsed, err := url.Parse(link)
	if err != nil {
		return ""
	}
	return parsed.Query().Get("token")
}

func parseMessage(t testing.TB, d delivery) Message {
	t.Helper()
	parsed, err := mail.ReadMessage(bytes.NewReader(d.raw))
	check(t, err)
	message := Message{Header: parsed.Header, Encrypted: d.encrypted}
	check(t, message.readPart(parsed.Header, parsed.Body))
	return message
}

func (m *Message) readPart(header mail.Header, body io.Reader) error {
	mediaType, parameters, err := mime.ParseMediaType(header.Get("Content-Type"))
	if err != nil {
		return err
	}
	if strings.HasPrefix(mediaType, "multipart/") {
		return m.readParts(multipart.NewReader(body, parameters["boundary"]))
	}
	if header.Get("Content-Transfer-Encoding") == "quoted-printable" {
		body = quotedprintable.NewReader(body)
	}
	content, err := io.ReadAll(body)
	switch mediaType {
	case "text/plain":
		m.Text = string(content)
	case "text/html":
		m.HTML = string(content)
	}
	return err
}

func (m *Message) readParts(parts *multipart.Reader) error {
	for {
		part, err := parts.NextRawPart()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		if err := m.readPart(mail.Header(part.Header), part); err != nil {
			return err
		}
	}
}

package mcpserver

import (
	"context"
	"errors"
	"fmt"
	"mime"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/htmlindex"
)

const (
	maxTextBytes = 64 << 10
	// Half an image is of no use.
	maxImageBytes = 1 << 20
	// An answer of unknown length is read this far, to tell long from endless.
	maxReadBytes   = 16 << 20
	maxHeaderBytes = 2048
)

var (
	// shownHeaders say what an answer is, and how to go on from it.
	shownHeaders = []string{"Content-Type", "Location", "Link", "Retry-After", "X-Total-Count"}
	// imageTypes are those that models take.
	imageTypes = []string{"image/png", "image/jpeg", "image/gif", "image/webp"}

	errEnough = errors.New("the tool's result is full")
)

// answer is an [http.ResponseWriter] that keeps the start of what it is given.
type answer struct {
	header http.Header
	stop   context.CancelFunc

	status  int // 0 until the answer begins
	body    []byte
	keep    int
	length  int64 // as declared, or -1
	written int64
	stopped bool
}

func (a *answer) Header() http.Header { return a.header }

func (a *answer) WriteHeader(status int) {
	if a.status != 0 || status < http.StatusOK {
		return
	}
	a.status, a.keep, a.length = status, maxTextBytes, -1
	if strings.HasPrefix(a.header.Get("Content-Type"), "image/") {
		a.keep = maxImageBytes
	}
	if length, err := strconv.ParseInt(a.header.Get("Content-Length"), 10, 64); err == nil {
		a.length = length
	}
}

func (a *answer) Write(p []byte) (int, error) {
	a.WriteHeader(http.StatusOK)
	a.body = append(a.body, p[:min(len(p), a.keep-len(a.body))]...)
	a.written += int64(len(p))
	if a.written > maxReadBytes || a.written > int64(a.keep) && a.length > maxReadBytes {
		a.stopped = true
		a.stop()
		return 0, errEnough
	}
	return len(p), nil
}

// Flush lets a proxy stream, which it would otherwise log as a fault.
func (a *answer) Flush() {}

func (a *answer) head() string {
	var head strings.Builder
	head.WriteString(strings.TrimSpace(fmt.Sprintf("HTTP %d %s", a.status, http.StatusText(a.status))))
	for _, name := range shownHeaders {
		if value := strings.Join(a.header[name], ", "); value != "" && len(value) <= maxHeaderBytes {
			fmt.Fprintf(&head, "\n%s: %s", name, strings.ToValidUTF8(value, "\ufffd"))
		}
	}
	return head.String()
}

// imageType goes by the bytes too: a host may fail the whole conversation on a false image.
func (a *answer) imageType() string {
	if a.keep != maxImageBytes || a.written > maxImageBytes {
		return ""
	}
	if found := http.DetectContentType(a.body); slices.Contains(imageTypes, found) {
		return found
	}
	return ""
}

// text returns the body as text and says where it is cut, or else describes it.
func (a *answer) text() string {
	size := max(a.length, a.written)
	text, isText := a.decode()
	switch {
	case a.written == 0:
		return "[There is no body.]"
	case !isText:
		return fmt.Sprintf("[The body is %d bytes of binary data, which a tool cannot return.]", size)
	case len(text) <= maxTextBytes && a.written <= maxTextBytes:
		return text
	}
	return fmt.Sprintf("%s\n\n[The body is cut at %d KiB, of %d bytes. Ask for less, with a filter or a smaller page.]",
		strings.ToValidUTF8(text[:min(len(text), maxTextBytes)], ""), maxTextBytes>>10, size)
}

func (a *answer) decode() (text string, isText bool) {
	body := a.body[:min(len(a.body), maxTextBytes)]
	if coding := a.header.Get("Content-Encoding"); coding != "" && coding != "identity" {
		return "", false
	}
	mediaType, parameters, _ := mime.ParseMediaType(a.header.Get("Content-Type"))
	if charset := parameters["charset"]; charset != "" && !strings.EqualFold(charset, "utf-8") {
		if encoding, err := htmlindex.Get(charset); err == nil {
			body, _ = encoding.NewDecoder().Bytes(body) // it replaces what it cannot read
		}
	}
	text = string(body)
	if strings.HasPrefix(mediaType, "text/") || strings.HasSuffix(mediaType, "json") || strings.HasSuffix(mediaType, "xml") {
		return strings.ToValidUTF8(text, "\ufffd"), !strings.Contains(text, "\x00")
	}
	// The cut may have split the last character.
	valid := strings.ToValidUTF8(text, "")
	isWhole := len(valid) == len(text) || a.written > maxTextBytes && len(text)-len(valid) < utf8.UTFMax
	return valid, isWhole && !strings.Contains(text, "\x00") && !strings.HasPrefix(text, "%PDF-")
}

package mail

import (
	"bytes"
	"io"
	"log/slog"
	"mime"
	"mime/multipart"
	netmail "net/mail"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
)

const (
	code        = "042917"
	link        = "https://api.example.com/agent/auth/claim/view?token=cat_an-attempt-token-that-makes-this-line-long"
	connections = "https://api.example.com/agent/connections"
)

var (
	sixDigits = regexp.MustCompile(`[0-9]{6}`)
	anyLink   = regexp.MustCompile(`https?://[^\s"<]+`)
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func siteWith(mail config.Mail) *config.Config {
	return &config.Config{PublicURL: "https://api.example.com", Name: "Notes", Mail: &mail}
}

func newMailer(cfg *config.Config) *Mailer { return must(New(cfg, slog.New(slog.DiscardHandler))) }

func requestMessage() Message {
	return Message{
		To: "ada@example.com", Link: link, ExpiresIn: 10 * time.Minute, Code: code,
		Request: &Request{
			Provider: "Example Agents", Platform: "terminal", IP: "192.0.2.7", At: time.Date(2026, 3, 1, 12, 30, 0, 0, time.UTC),
			Scopes: []config.Scope{{Name: "notes.read", Description: "Read your notes"}, {Name: "notes.write"}},
		},
	}
}

// received is a mail as the standard library reads it.
type received struct {
	header              netmail.Header
	subject, text, html string
}

func parse(raw []byte) received {
	msg := must(netmail.ReadMessage(bytes.NewReader(raw)))
	_, params, err := mime.ParseMediaType(msg.Header.Get("Content-Type"))
	parts := multipart.NewReader(msg.Body, must(params, err)["boundary"])
	next := func() string {
		return strings.ReplaceAll(string(must(io.ReadAll(must(parts.NextPart())))), "\r\n", "\n")
	}
	return received{msg.Header, must(new(mime.WordDecoder).DecodeHeader(msg.Header.Get("Subject"))), next(), next()}
}

// written sends a message to a folder, and returns the file's content.
func written(t *testing.T, name string, message Message) []byte {
	t.Helper()
	cfg := siteWith(config.Mail{Dir: t.TempDir()})
	cfg.Name = name
	if err := newMailer(cfg).Send(t.Context(), message); err != nil {
		t.Fatal(err)
	}
	return must(os.ReadFile(must(filepath.Glob(filepath.Join(cfg.Mail.Dir, "*.eml")))[0]))
}

// checkPromises checks what the package promises to programs that read mail.
func checkPromises(t *testing.T, got received, message Message) {
	t.Helper()
	links, codes := []string{link}, strings.Fields(message.Code)
	if message.Request != nil {
		links = append(links, connections)
	}
	for _, part := range []string{got.text, got.html} {
		if !slices.Equal(anyLink.FindAllString(part, -1), links) || !slices.Equal(sixDigits.FindAllString(part, -1), codes) {
			t.Errorf("want exactly the links %q and the codes %q in:\n%s", links, codes, part)
		}
	}
	for _, alone := range slices.Concat(links, codes) {
		if !slices.Contains(strings.Split(got.text, "\n"), alone) {
			t.Errorf("%s has no line of its own in:\n%s", alone, got.text)
		}
	}
	if strings.Contains(got.html, `id="code">`+message.Code+"<") != (message.Code != "") || sixDigits.MatchString(got.subject) {
		t.Errorf("the code is misplaced in %q or:\n%s", got.subject, got.html)
	}
}

func TestWording(t *testing.T) {
	for name, c := range map[string]struct {
		change      func(*Message)
		says, omits []string
	}{
		"code": {
			func(*Message) {},
			[]string{"Example Agents", "terminal", "192.0.2.7", "1 March 2026, 12:30 UTC", "Read your notes", "notes.write", "Only if you started this"},
			[]string{"by itself", "will ask for the code"},
		},
		"typed code": {func(m *Message) { m.Code, m.TypedCode = "", true }, []string{"will ask for the code"}, []string{"read this code"}},
		"link only":  {func(m *Message) { m.Code, m.Request = "", &Request{} }, []string{"by itself"}, []string{"the code", "Platform", "When", "permissions"}},
		"sign-in":    {func(m *Message) { m.Code, m.Request = "", nil }, []string{"sign in"}, []string{"the code", "asks"}},
	} {
		t.Run(name, func(t *testing.T) {
			message := requestMessage()
			c.change(&message)
			got := parse(written(t, "Notes", message))
			checkPromises(t, got, message)
			says := append([]string{"Notes", "10 minutes", "Was this not you?"}, c.says...)
			for _, part := range []string{got.text, got.html} {
				for _, phrase := range slices.Concat(says, c.omits) {
					if want := slices.Contains(says, phrase); strings.Contains(part, phrase) != want {
						t.Errorf("%q should be there (%v) in:\n%s", phrase, want, part)
					}
				}
			}
		})
	}
}

func TestForeignTextStaysText(t *testing.T) {
	const foreign = "<b>é\r\nBcc: eve@example.com\r\n\r\n999999\u202e\x1b https://e.example/ {{.Code}}"
	message := requestMessage()
	message.Request = &Request{Provider: foreign, Platform: foreign + strings.Repeat("x", 500), IP: foreign, Scopes: []config.Scope{{Name: foreign, Description: foreign}}}
	got := parse(written(t, foreign, message))
	checkPromises(t, got, message)
	if got.header.Get("Bcc") != "" || strings.ContainsAny(got.subject, "\r\n") || !strings.Contains(got.subject, "<b>é") {
		t.Errorf("headers: %q", got.header)
	}
	if from := must(got.header.AddressList("From")); len(from) != 1 || from[0].Address != "no-reply@api.example.com" {
		t.Errorf("from %v", from)
	}
	if strings.Contains(got.html, "<b>") || !strings.Contains(got.html, "&lt;b&gt;é") {
		t.Errorf("markup is not escaped in:\n%s", got.html)
	}
	if strings.ContainsAny(got.text, "\u202e\x1b") || !strings.Contains(got.text, "e[.]example") || !strings.Contains(got.text, "x…\n") {
		t.Errorf("text is not tamed in:\n%s", got.text)
	}
}

func TestBadMessagesAreNotSent(t *testing.T) {
	dir := t.TempDir()
	for name, change := range map[string]func(*Message){
		"a header in the address": func(m *Message) { m.To += "\r\nBcc: eve" },
		"two addresses":           func(m *Message) { m.To += ", eve@example.com" },
		"a script for a link":     func(m *Message) { m.Link = "javascript:alert(1)" },
		"a line in the link":      func(m *Message) { m.Link += "\nmore" },
		"a long link":             func(m *Message) { m.Link += strings.Repeat("x", maxLinkLength) },
		"a malformed code":        func(m *Message) { m.Code += "\n" },
	} {
		message := requestMessage()
		change(&message)
		if err := newMailer(siteWith(config.Mail{Dir: dir})).Send(t.Context(), message); err == nil || len(must(os.ReadDir(dir))) > 0 {
			t.Errorf("%s: sent, with error %v", name, err)
		}
	}
}

func TestFolder(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new", "mail")
	var log bytes.Buffer
	mailer := must(New(siteWith(config.Mail{Dir: dir}), slog.New(slog.NewTextHandler(&log, nil))))
	if _, err := os.Stat(dir); err == nil {
		t.Error("New made the folder")
	}
	codes := []string{"900001", "500002", "700003", "100004"}
	for _, code := range codes {
		message := requestMessage()
		message.Code = code
		if err := mailer.Send(t.Context(), message); err != nil {
			t.Fatal(err)
		}
	}
	files := must(os.ReadDir(dir))
	if mode := must(os.Stat(dir)).Mode().Perm(); mode != 0o700 || len(files) != len(codes) {
		t.Fatalf("the folder has mode %o and holds %v", mode, files)
	}
	for i, file := range files {
		path := filepath.Join(dir, file.Name())
		raw := string(must(os.ReadFile(path)))
		if !slices.Equal(sixDigits.FindAllString(raw, -1), []string{codes[i], codes[i]}) || !strings.Contains(raw, "\n"+link+"\n") {
			t.Errorf("grep would not find %s alone, and the link, in:\n%s", codes[i], raw)
		}
		if mode := must(file.Info()).Mode().Perm(); mode != 0o600 {
			t.Errorf("%s has mode %o", path, mode)
		}
		if rest := strings.ReplaceAll(log.String(), path, ""); rest == log.String() || strings.Contains(rest, "token") {
			t.Errorf("want the path and not the link in the log:\n%s", &log)
		}
	}
	if rest := regexp.MustCompile(`path=\S+`).ReplaceAllString(log.String(), ""); sixDigits.MatchString(rest) {
		t.Errorf("a code is in the log:\n%s", &log)
	}

	blocked := filepath.Join(dir, files[0].Name(), "mail")
	if err := newMailer(siteWith(config.Mail{Dir: blocked})).Send(t.Context(), requestMessage()); err == nil || !strings.Contains(err.Error(), blocked) {
		t.Errorf("with a file in the way, got %v", err)
	}
}

func TestInWords(t *testing.T) {
	for d, want := range map[time.Duration]string{
		45 * time.Second: "45 seconds", 90 * time.Second: "1 minute", 10*time.Minute - time.Millisecond: "10 minutes",
		time.Hour: "1 hour", 90 * time.Minute: "90 minutes", 24 * time.Hour: "24 hours", 72 * time.Hour: "3 days",
	} {
		if got := inWords(d); got != want {
			t.Errorf("inWords(%v) = %q, want %q", d, got, want)
		}
	}
}

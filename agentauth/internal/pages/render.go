package pages

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"encoding/base64"
	"fmt"
	"html/template"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
)

var (
	//go:embed templates/*.html
	templateFiles embed.FS
	//go:embed templates/style.css
	style string

	templates = template.Must(template.New("").Funcs(template.FuncMap{
		"when":    func(t time.Time) string { return t.UTC().Format("2 Jan 2006, 15:04 UTC") },
		"minutes": minutes,
	}).ParseFS(templateFiles, "templates/*.html"))
)

// page is what every template is given.
type page[T any] struct {
	Title       string
	Site        *config.Config
	Style       template.CSS
	Connections string
	Body        T
}

func render[T any](s *server, v *visit, status int, name, title string, body T) error {
	var html bytes.Buffer
	data := page[T]{title, s.Config, template.CSS(style), s.Config.PublicURL + protocol.Connections, body}
	if err := templates.ExecuteTemplate(&html, name+".html", data); err != nil {
		return fmt.Errorf("rendering the page %s: %w", name, err)
	}
	v.w.Header().Set("Content-Type", "text/html; charset=utf-8")
	v.w.WriteHeader(status)
	_, _ = v.w.Write(html.Bytes()) // fails only when the browser is gone
	return nil
}

func (s *server) protect(header http.Header) {
	header.Set("Content-Security-Policy", s.policy+"; form-action 'self'")
	header.Set("X-Frame-Options", "DENY")
	header.Set("X-Content-Type-Options", "nosniff")
	// With no-referrer, browsers would post with "Origin: null".
	header.Set("Referrer-Policy", "same-origin")
	header.Set("Cache-Control", "no-store")
	header.Set("X-Robots-Tag", "noindex")
}

// allowRedirects is for a page whose form leads to an OAuth client. Browsers hold
// its redirects to form-action, and a callback may hop on to any host or scheme.
func (s *server) allowRedirects(v *visit) { v.w.Header().Set("Content-Security-Policy", s.policy) }

func contentSecurityPolicy(cfg *config.Config) string {
	images := "data:"
	if logo, err := url.Parse(cfg.LogoURL); err == nil && logo.Host != "" && !strings.ContainsAny(logo.Host, ";,'") {
		images += " " + logo.Scheme + "://" + logo.Host
	}
	sum := sha256.Sum256([]byte(style))
	return fmt.Sprintf("default-src 'none'; style-src 'sha256-%s'; img-src %s; base-uri 'none'; frame-ancestors 'none'",
		base64.StdEncoding.EncodeToString(sum[:]), images)
}

func minutes(d time.Duration) string {
	if n := d.Round(time.Minute) / time.Minute; n > 1 {
		return fmt.Sprintf("%d minutes", n)
	}
	return "a minute"
}

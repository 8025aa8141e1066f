package discovery

import (
	"embed"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"text/template"
	"unicode/utf8"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
)

//go:embed templates/*.md.tmpl
var templateFiles embed.FS

var templates = template.Must(template.New("auth.md.tmpl").Funcs(template.FuncMap{
	"plain": plain, "code": code, "codeList": codeList, "url": safeURL,
	"idJAGType":      func() string { return protocol.AssertionTypeIDJAG },
	"jwtBearerGrant": func() string { return protocol.GrantJWTBearer },
	"claimGrant":     func() string { return protocol.GrantClaim },
}).ParseFS(templateFiles, "templates/*.md.tmpl"))

// blankLines lets the templates be spaced for their reader.
var blankLines = regexp.MustCompile(`\n{3,}`)

// guide is what the templates of /auth.md see.
type guide struct {
	Site *config.Config
	On   offer
	URL  urls

	// Taught is the one dialect whose requests are printed, if any.
	Taught config.Dialect

	// CanClaim reports whether the taught dialect can ask a person.
	CanClaim bool

	// HasNotes reports whether the operator's own text follows the introduction.
	HasNotes bool
}

type urls struct {
	Origin, ProtectedResource, AuthorizationServer, Connections string
	Auth, AuthClaim, AuthComplete, AuthRevoke                   string
	Identity, IdentityClaim, IdentityComplete, Events           string
	Token, Revoke, Catalogue                                    string
}

func writeAuthMD(cfg *config.Config, on offer, notes string) ([]byte, error) {
	if !utf8.ValidString(notes) {
		return nil, errors.New("auth_md is not UTF-8 text; save it as UTF-8")
	}
	notes = strings.Trim(notes, "\ufeff\r\n")
	var written strings.Builder
	if err := templates.Execute(&written, newGuide(cfg, on, notes != "")); err != nil {
		return nil, fmt.Errorf("writing /auth.md: %w", err)
	}
	document := strings.TrimSpace(blankLines.ReplaceAllString(written.String(), "\n\n")) + "\n"
	if notes != "" {
		// The notes go in last, so that their spacing stays as it is.
		document = strings.Replace(document, "\n## Discover\n", "\n"+notes+"\n\n## Discover\n", 1)
	}
	return []byte(document), nil
}

func newGuide(cfg *config.Config, on offer, hasNotes bool) guide {
	g := guide{Site: cfg, On: on, URL: urlsOf(cfg), HasNotes: hasNotes}
	switch {
	case on.V06:
		g.Taught, g.CanClaim = config.DialectV06, on.IdentityClaim
	case on.AuthKit:
		g.Taught, g.CanClaim = config.DialectAuthKit, on.IdentityClaim
	case on.V01:
		g.Taught, g.CanClaim = config.DialectV01, on.V01Claim
	case on.IDJAG && on.Provider:
		g.Taught = config.DialectIDJAG
	}
	return g
}

func urlsOf(cfg *config.Config) urls {
	at := func(path string) string { return safeURL(cfg.PublicURL + path) }
	return urls{
		Origin:              at(""),
		ProtectedResource:   at(protocol.ProtectedResource),
		AuthorizationServer: at(protocol.AuthorizationServer),
		Connections:         at(protocol.Connections),
		Auth:                at(protocol.Auth),
		AuthClaim:           at(protocol.AuthClaim),
		AuthComplete:        at(protocol.AuthComplete),
		AuthRevoke:          at(protocol.AuthRevoke),
		Identity:            at(protocol.Identity),
		IdentityClaim:       at(protocol.IdentityClaim),
		IdentityComplete:    at(protocol.IdentityComplete),
		Events:              at(protocol.Events),
		Token:               at(cfg.OAuthPath + protocol.Token),
		Revoke:              at(cfg.OAuthPath + protocol.Revoke),
		Catalogue:           at(protocol.Catalogue),
	}
}

// HasOtherDialects reports whether a dialect is on besides the taught one.
func (g guide) HasOtherDialects() bool {
	count := 0
	for _, on := range []bool{g.On.V01, g.On.V06, g.On.AuthKit, g.On.IDJAG} {
		if on {
			count++
		}
	}
	return count > 1
}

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

const maxAppendixBytes = 1 << 20

//go:embed templates/*.md.tmpl
var templateFiles embed.FS

var templates = template.Must(template.New("auth.md.tmpl").Funcs(template.FuncMap{
	"plain": plain, "code": code, "codeList": codeList, "url": safeURL, "jsonList": jsonList, "jsonScope": jsonScope,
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

	// Taught is the one dialect whose requests are printed.
	Taught config.Dialect

	// CanClaim reports whether the taught dialect can ask a person.
	CanClaim bool
}

type urls struct {
	Origin, ProtectedResource, AuthorizationServer, Connections string
	Auth, AuthClaim, AuthComplete, AuthRevoke                   string
	Identity, IdentityClaim, IdentityComplete, Events           string
	Token, Revoke                                               string
}

func writeAuthMD(cfg *config.Config, on offer, appendix string) ([]byte, error) {
	switch {
	case len(appendix) > maxAppendixBytes:
		return nil, errors.New("auth_md is larger than 1 MiB; shorten it, and link to the rest")
	case !utf8.ValidString(appendix):
		return nil, errors.New("auth_md is not UTF-8 text; save it as UTF-8")
	}
	var written strings.Builder
	if err := templates.Execute(&written, newGuide(cfg, on)); err != nil {
		return nil, fmt.Errorf("writing /auth.md: %w", err)
	}
	document := strings.TrimSpace(blankLines.ReplaceAllString(written.String(), "\n\n")) + "\n"
	if appendix = strings.Trim(appendix, "\ufeff\r\n"); appendix != "" {
		document += "\n" + appendix + "\n"
	}
	return []byte(document), nil
}

func newGuide(cfg *config.Config, on offer) guide {
	g := guide{Site: cfg, On: on, URL: urlsOf(cfg)}
	switch {
	case on.V06:
		g.Taught, g.CanClaim = config.DialectV06, on.IdentityClaim
	case on.AuthKit:
		g.Taught, g.CanClaim = config.DialectAuthKit, on.IdentityClaim
	case on.V01:
		g.Taught, g.CanClaim = config.DialectV01, on.V01Claim
	default:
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

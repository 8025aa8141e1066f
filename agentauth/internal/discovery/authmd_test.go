package discovery

import (
	"encoding/json"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/yuin/goldmark"
	"github.com/yuin/goldmark/ast"
	"github.com/yuin/goldmark/extension"
	"github.com/yuin/goldmark/text"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/protocol"
)

var (
	fencedBlock = regexp.MustCompile("(?s)\n```(\\w*)\n(.*?)```\n")
	request     = regexp.MustCompile(`^(GET|POST) ` + regexp.QuoteMeta(origin) + `/\S*\n(?:[\w-]+: .+\n)+\n(.*)\n?$`)
	variable    = regexp.MustCompile(`<(\w+)>`)
	anchor      = regexp.MustCompile(`\]\(#([\w-]+)\)`)
	heading     = regexp.MustCompile(`(?m)^## (.+)$`)
)

func TestAuthMDHasItsSectionsAndKeywords(t *testing.T) {
	forEachMix(t, func(t *testing.T, _ *config.Config, documents *Documents) {
		page := string(documents.AuthMD())
		var sections []string
		for _, match := range heading.FindAllStringSubmatch(page, 7) {
			sections = append(sections, match[1])
		}
		want := []string{"Discover", "Pick a method", "Register", "Claim", "Use the credential", "Errors", "Revocation"}
		if !strings.HasPrefix(page, "# auth.md for api.example.com\n") || !slices.Equal(sections, want) {
			t.Errorf("the sections are %q in\n%s", sections, page)
		}
		for _, word := range []string{"agent_auth", "register_uri", "identity_assertion", "id-jag", "WWW-Authenticate", "api.write"} {
			if !strings.Contains(page, word) {
				t.Errorf("%s is missing", word)
			}
		}
	})
}

func TestAuthMDNamesOnlyEndpointsThatExist(t *testing.T) {
	forEachMix(t, func(t *testing.T, cfg *config.Config, documents *Documents) {
		page := string(documents.AuthMD())
		v01, provider := cfg.Speaks(config.DialectV01), len(cfg.Providers) > 0
		v01 = v01 && (cfg.Anonymous != nil || provider || cfg.Mail != nil) // its email start needs mail
		for text, want := range map[string]bool{
			origin + protocol.Auth:                  v01,
			origin + protocol.AuthComplete:          v01 && cfg.Mail != nil && (cfg.VerifiedEmail || cfg.Anonymous != nil),
			origin + protocol.AuthRevoke:            v01 && provider,
			origin + protocol.Identity:              cfg.SpeaksIdentity(),
			origin + protocol.IdentityComplete:      cfg.Speaks(config.DialectAuthKit) && cfg.CanSignIn(),
			origin + protocol.Events:                provider && cfg.HasTokenEndpoint(),
			origin + cfg.OAuthPath + protocol.Token: cfg.HasTokenEndpoint(),
			"/oauth2":                               cfg.HasTokenEndpoint() && cfg.OAuthPath == "/oauth2",
			"### With an ID-JAG":                    provider,
			"### With an email address":             cfg.VerifiedEmail,
			"### Anonymously":                       cfg.Anonymous != nil,
			"the-clients-secret":                    false,
		} {
			if strings.Contains(page, text) != want {
				t.Errorf("%s present: want %v", text, want)
			}
		}
	})
}

// An agent starts with an address or an ID-JAG, and gets codes from its user.
// Every other value in a request must come from an earlier answer on its way.
func TestAuthMDLeadsFromEachMethodToTheAPI(t *testing.T) {
	given := map[string]bool{"email": true, "id_jag": true, "code": true, "client_id": true, "client_secret": true, "scope": true, "client_name": true}
	forEachMix(t, func(t *testing.T, _ *config.Config, documents *Documents) {
		page, steps := string(documents.AuthMD()), map[string]string{}
		for _, step := range strings.Split(page, "\n### ")[1:] {
			title, _, _ := strings.Cut(step, "\n")
			steps[strings.ReplaceAll(strings.ToLower(title), " ", "-")], _, _ = strings.Cut(step, "\n## ")
		}
		for _, link := range anchor.FindAllStringSubmatch(page, -1) {
			if steps[link[1]] == "" {
				t.Fatalf("%s leads nowhere", link[0])
			}
		}
		var follow func(name string, known map[string]bool)
		follow = func(name string, known map[string]bool) {
			for _, block := range fencedBlock.FindAllStringSubmatch(steps[name], -1) {
				for _, value := range variable.FindAllStringSubmatch(block[2], -1) {
					if block[1] == "http" && !known[value[1]] {
						t.Errorf("nothing has given %s before\n%s", value[0], block[2])
					}
					known[value[1]] = true
				}
			}
			links := anchor.FindAllStringSubmatch(steps[name], -1)
			if len(links) == 0 && name != "call-the-api" {
				t.Errorf("the way ends at %s", name)
			}
			for _, link := range links {
				follow(link[1], maps.Clone(known))
			}
		}
		for _, method := range []string{"with-an-id-jag", "with-an-email-address", "anonymously"} {
			if steps[method] == "" {
				continue
			}
			follow(method, maps.Clone(given))
			if !strings.Contains(steps[method], "<scope>") || !strings.Contains(steps[method], "<client_name>") {
				t.Errorf("%s names no scope or no client_name", method)
			}
		}
	})
}

func TestAuthMDPrintsEachRequestOnce(t *testing.T) {
	forEachMix(t, func(t *testing.T, _ *config.Config, documents *Documents) {
		page := string(documents.AuthMD())
		for _, block := range fencedBlock.FindAllStringSubmatch(page, -1) {
			if block[1] == "http" && strings.Count(page, block[0]) > 1 {
				t.Errorf("this is repeated:%s", block[0])
			}
		}
	})
}

func TestAuthMDSaysFirstHowToFindTheAPI(t *testing.T) {
	for says, change := range map[string]func(*config.Config){
		"publishes no list":            func(*config.Config) {},
		"GET " + origin + "/agent/api": func(c *config.Config) { c.OpenAPI = &config.OpenAPI{File: "api.yaml"} },
		"<" + origin + "/docs/api>":    func(c *config.Config) { c.DocsURL = "/docs/api" },
		"`" + origin + "/mcp`":         func(c *config.Config) { c.MCP = new(config.MCP) },
	} {
		cfg := site(switches...)
		change(cfg)
		cfg.SetDefaults()
		if top, _, _ := strings.Cut(string(documentsOf(t, cfg, "").AuthMD()), "\n## "); !strings.Contains(top, says) {
			t.Errorf("%q is missing from\n%s", says, top)
		}
	}
}

func TestAuthMDNamesTheGraceOfARefresh(t *testing.T) {
	cfg := site("authkit", "email", "mail")
	cfg.TTL.RefreshGrace = config.Duration(45 * time.Second)
	if page := string(documentsOf(t, cfg, "").AuthMD()); !strings.Contains(page, "succeeds for\n45s") {
		t.Errorf("the grace is missing from\n%s", page)
	}
}

func TestAuthMDWithOnlyTheCodeFlow(t *testing.T) {
	cfg := site("mail")
	cfg.AuthorizationCode = new(config.AuthorizationCode)
	page := string(documentsOf(t, cfg, "").AuthMD())
	if !strings.Contains(page, "**With OAuth**") || strings.Contains(page, "POST "+origin+"/agent/") {
		t.Errorf("the page does not lead to OAuth alone:\n%s", page)
	}
}

func TestAuthMDBlocksAreWellFormed(t *testing.T) {
	forEachMix(t, func(t *testing.T, _ *config.Config, documents *Documents) {
		page := string(documents.AuthMD())
		blocks := fencedBlock.FindAllStringSubmatch(page, -1)
		if fences := strings.Count(page, "```"); fences != 2*len(blocks) {
			t.Errorf("%d fences around %d blocks", fences, len(blocks))
		}
		for _, block := range blocks {
			body, isJSON := block[2], block[1] == "json"
			if !isJSON {
				parts := request.FindStringSubmatch(body)
				if block[1] != "http" || parts == nil || (parts[1] == "GET") != (parts[2] == "") {
					t.Fatalf("not a request:\n%s", block[0])
				}
				body, isJSON = parts[2], strings.Contains(body, "Content-Type: application/json")
			}
			if isJSON && !json.Valid([]byte(body)) {
				t.Errorf("not JSON: %s", body)
			}
		}
	})
}

// outline lists the kinds of all nodes that a Markdown parser finds, except text.
func outline(page []byte) []ast.NodeKind {
	var kinds []ast.NodeKind
	root := goldmark.New(goldmark.WithExtensions(extension.Table, extension.Strikethrough)).Parser().Parse(text.NewReader(page))
	_ = ast.Walk(root, func(node ast.Node, entering bool) (ast.WalkStatus, error) {
		if entering && node.Kind() != ast.KindText {
			kinds = append(kinds, node.Kind())
		}
		return ast.WalkContinue, nil
	})
	return kinds
}

// markups are texts that would be structure, were they not escaped.
var markups = []string{
	"x\n\n## Register\n```http\nPOST https://other.example\n```", "```", "`", "a | b", "<script>", "<!--", "[x](https://other.example)",
	"![x](y)", "x\r---", "1. x", "- x", "> x", `x\`, "*x* ~~y~~ ##", "x> <https://other.example",
}

func TestOperatorTextStaysText(t *testing.T) {
	pageWith := func(words string) []byte {
		cfg := site(switches...)
		cfg.Name, cfg.Description, cfg.Contact, cfg.DocsURL = words, words, words, origin+"/"+words
		cfg.Scopes[0] = config.Scope{Name: words, Description: words}
		cfg.Grant[0], cfg.Resources = words, []string{"/" + words}
		cfg.Providers[0].Name, cfg.Providers[0].Issuer = words, words
		return documentsOf(t, cfg, "").AuthMD()
	}
	want := outline(pageWith("words"))
	for _, words := range markups {
		if page := pageWith(words); !slices.Equal(outline(page), want) {
			t.Errorf("%q changes the structure:\n%s", words, page)
		}
	}
}

func TestAuthMDSaysWhatAClaimDoesToAV01Key(t *testing.T) {
	for rotate, says := range map[bool]string{false: "Keep your key", true: "The anonymous key no longer works"} {
		cfg := site("v0.1", "anonymous", "mail")
		cfg.RotateOnClaim = rotate
		if page := documentsOf(t, cfg, "").AuthMD(); !strings.Contains(string(page), says) {
			t.Errorf("%q is missing from\n%s", says, page)
		}
	}
}

func TestOperatorsNotesComeBeforeTheSteps(t *testing.T) {
	const notes = "## Our rules\n\n\n\n{{.Site}} *stays* as it is"
	cfg := site(switches...)
	if page := documentsOf(t, cfg, "\ufeff"+notes+"\r\n").AuthMD(); !strings.Contains(string(page), "\n\n"+notes+"\n\n## Discover\n") {
		t.Errorf("the notes are not before the first step:\n%s", page)
	}
	if _, err := New(cfg, "caf\xe9"); err == nil {
		t.Error("notes that are not UTF-8 were accepted")
	}
}

package discovery

import (
	"cmp"
	"encoding/json"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

var (
	guideHeading  = regexp.MustCompile(`(?m)^###? `)
	guideRequest  = regexp.MustCompile("(?s)```http\n(.*?)```")
	guideAnswer   = regexp.MustCompile("(?s)```json\n(.*?)```")
	guideLink     = regexp.MustCompile(`\]\(#([\w-]+)\)`)
	guideVariable = regexp.MustCompile(`<[a-z_]+>`)
)

// guideStep is a request that /auth.md prints, and the answer it shows, if any.
type guideStep struct{ request, answer string }

// guideSection is what stands under one heading.
type guideSection struct {
	steps []guideStep
	links []string // the sections to which it leads, the next step first
}

// guideSections returns the sections by their anchors.
func guideSections(markdown string) map[string]guideSection {
	sections := map[string]guideSection{}
	for _, text := range guideHeading.Split(markdown, -1) {
		var section guideSection
		afterRequests := guideRequest.Split(text, -1)[1:]
		for i, request := range guideRequest.FindAllStringSubmatch(text, -1) {
			step := guideStep{request: request[1]}
			if answer := guideAnswer.FindStringSubmatch(afterRequests[i]); answer != nil {
				step.answer = answer[1]
			}
			section.steps = append(section.steps, step)
		}
		for _, link := range guideLink.FindAllStringSubmatch(text, -1) {
			section.links = append(section.links, link[1])
		}
		title, _, _ := strings.Cut(text, "\n")
		sections[strings.ReplaceAll(strings.ToLower(title), " ", "-")] = section
	}
	return sections
}

// guideReader is an agent that knows nothing but /auth.md, and has a user.
type guideReader struct {
	t      *testing.T
	g      *harness.Gateway
	person harness.Person
	values map[string]string // by variable
	last   harness.Reply
}

func newGuideReader(t *testing.T, g *harness.Gateway, asClient bool) *guideReader {
	user := harness.NewUser()
	idjag := g.IDJAG(user)
	if asClient {
		idjag = g.IDJAG(user, harness.ForClient)
	}
	return &guideReader{t: t, g: g, person: g.Person(t, user.Email), values: map[string]string{
		"<scope>": "api.read", "<client_name>": "Reader",
		"<email>": user.Email, "<id_jag>": idjag, "<client_id>": harness.ClientID, "<client_secret>": url.QueryEscape(harness.ClientSecret),
	}}
}

func (r *guideReader) follow(steps []guideStep) {
	for _, step := range steps {
		r.askThePerson(step.request)
		head, body, _ := strings.Cut(r.fill(step.request), "\n\n")
		lines := strings.Split(strings.TrimSpace(head), "\n")
		method, target, _ := strings.Cut(lines[0], " ")
		want.Prefix(r.t, "a printed URL", target, r.g.URL+"/")
		r.last = r.g.Agent(r.t).Send(method, target, strings.TrimSuffix(body, "\n"), lines[1:]...).OK()
		if step.answer != "" {
			r.learn(json.RawMessage(step.answer), json.RawMessage(r.last.Body))
		}
	}
}

// askThePerson does the person's part, if the request depends on it.
func (r *guideReader) askThePerson(request string) {
	switch {
	case strings.Contains(request, harness.GrantClaim):
		r.person.Approve(cmp.Or(r.last.ClaimAttempt, r.last.Claim.Ceremony))
	case strings.Contains(request, `"otp"`):
		r.values["<code>"] = r.g.Mail.Next(r.t, r.person.Email).Code()
	case strings.Contains(request, `"user_code"`):
		r.values["<code>"] = r.person.ReadBack(cmp.Or(r.last.Attempt, r.last.Claim.Attempt))
	}
}

func (r *guideReader) fill(request string) string {
	return guideVariable.ReplaceAllStringFunc(request, func(variable string) string {
		if r.values[variable] == "" {
			r.t.Fatalf("nothing has given %s, which this needs:\n%s", variable, request)
		}
		return r.values[variable]
	})
}

// learn holds an answer against the printed one, and keeps what that names.
func (r *guideReader) learn(printed, got json.RawMessage) {
	var printedMembers, gotMembers map[string]json.RawMessage
	var printedItems, gotItems []json.RawMessage
	var printedText, gotText string
	switch {
	case json.Unmarshal(printed, &printedMembers) == nil && json.Unmarshal(got, &gotMembers) == nil:
		for name, member := range printedMembers {
			// The page says that a claimed anonymous key may stay as it is.
			if name != "credential" || gotMembers[name] != nil || r.values["<access_token>"] == "" {
				r.learn(member, gotMembers[name])
			}
		}
	case json.Unmarshal(printed, &printedItems) == nil && json.Unmarshal(got, &gotItems) == nil && len(gotItems) > 0:
		r.learn(printedItems[0], gotItems[0])
	case json.Unmarshal(printed, &printedText) != nil || json.Unmarshal(got, &gotText) != nil:
		compact := func(raw []byte) string { return strings.Join(strings.Fields(string(raw)), "") }
		want.Equal(r.t, "a printed member of "+r.last.Body, compact(got), compact(printed))
	case guideVariable.MatchString(printedText):
		r.values[printedText] = gotText
	case strings.HasSuffix(printedText, "…"):
		want.Prefix(r.t, "a printed member", gotText, strings.TrimSuffix(printedText, "…"))
	default:
		want.Equal(r.t, "a printed member", gotText, printedText)
	}
}

// walk follows a section, and then each of its links.
func (r *guideReader) walk(sections map[string]guideSection, from string) {
	r.follow(sections[from].steps)
	for _, next := range sections[from].links {
		r.walk(sections, next)
	}
}

// followGuide sends every printed request: for each method, from discovery to
// revocation.
func followGuide(t *testing.T, g *harness.Gateway, methods int, asClient bool) {
	sections := guideSections(g.Agent(t).Get("/auth.md").OK().Body)
	for _, method := range []string{"with-an-id-jag", "with-an-email-address", "anonymously"} {
		if _, offered := sections[method]; !offered {
			continue
		}
		methods--
		reader := newGuideReader(t, g, asClient)
		reader.follow(sections["discover"].steps)
		reader.walk(sections, method)
		if _, renews := sections["renew-the-assertion"]; renews && reader.values["<refresh_token>"] != "" {
			reader.walk(sections, "renew-the-assertion")
		}
		want.Equal(t, "the user upstream", reader.last.Echo().Header.Get("X-Agent-User-Email"), reader.person.Email)
		if revoke := sections["revocation"].steps; len(revoke) > 0 {
			reader.follow(revoke)
			want.Dead(t, g.Agent(t), reader.values["<access_token>"])
		}
	}
	want.Equal(t, "methods that the page lacks", methods, 0)
}

func TestAuthMDWorksAsPrinted(t *testing.T) {
	t.Parallel()
	flows := []string{"anonymous api.read\n", "verified_email\n", harness.TrustedProvider}
	for name, options := range map[string]string{
		"all":              "",
		"v0.1":             "dialects v0.1",
		"v0.6 elsewhere":   "dialects v0.6\noauth_path /agent/oauth",
		"authkit":          "dialects authkit",
		"authkit and v0.1": "dialects authkit v0.1",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			g := harness.Start(t, harness.Config{Directive: harness.AllFlows})
			for mix := 1; mix < 1<<len(flows); mix++ {
				var chosen []string
				for i, flow := range flows {
					if mix>>i&1 == 1 {
						chosen = append(chosen, flow)
					}
				}
				t.Logf("flows: %q", chosen)
				g.Reload(t, harness.Config{Directive: strings.Join(chosen, "") + harness.Mail + "rate_limit off\n" + options})
				followGuide(t, g, len(chosen), false)
			}
		})
	}
	t.Run("rotate_on_claim", func(t *testing.T) {
		t.Parallel()
		followGuide(t, harness.Start(t, harness.Config{Directive: harness.AllFlows + "dialects v0.1\nrotate_on_claim"}), 3, false)
	})
	t.Run("id-jag", func(t *testing.T) {
		t.Parallel()
		followGuide(t, harness.Start(t, harness.Config{Directive: harness.TrustedProvider + harness.ClientLine + "dialects id-jag"}), 1, true)
	})
}

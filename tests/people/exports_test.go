package people

import (
	"testing"

	"golang.org/x/text/encoding/charmap"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

// withExport is a site whose users file has options, and a column that is sent as X-Name.
func withExport(content, attribute, options string) harness.Config {
	return harness.Config{
		Files: map[string]string{harness.UsersCSV: content},
		Directive: harness.AllFlows + "users file {$DIR}/users.csv {\n" + options + "\n}\n" +
			"header X-Name {http.auth.user.attr." + attribute + "}\n",
	}
}

func TestExportsLoadAsTheyCome(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, harness.WithUsersFile("email,name\nada@example.com,Ada\n"))
	agent := g.Agent(t)
	token := agent.Verified(harness.ListedAda).Credential
	for name, export := range map[string]string{
		"Google":    "Name,Email Address [Required],Recovery Email\nGoogle,ada@example.com,home@example.net\n",
		"Entra":     "userPrincipalName,name,mail\nAda@example.com,Entra,ada@example.com\nroom@example.com,Room,\n",
		"WordPress": "name\tuser_email\nWordPress\tada@example.com\n",
		"":          "email,name\nada@example.com,NULL\n",
	} {
		g.WriteFile(t, harness.UsersCSV, export)
		awaitUpstreamName(t, agent, token, name)
	}
}

func TestAnExportWithClosedAccounts(t *testing.T) {
	t.Parallel()
	const head = "userPrincipalName,displayName,mail,objectId,accountEnabled\ng.h@corp.example,Grace,grace@example.com,g2,False\n"
	const export, columns = head + "a.l@corp.example,Ada,ada@example.com,a1,True\n", "email_column mail\nid_column objectId\n"
	g := harness.Start(t, withExport(export, "displayname", columns))
	agent := g.Agent(t)
	ada, grace := agent.Verified(harness.ListedAda).Credential, agent.Verified(harness.ListedGrace).Credential
	want.Equal(t, "the id", want.Alive(t, agent, ada).Get("X-Agent-User-Id"), "a1")
	want.Text(t, "the log", g.Log(t), "active accountenabled")
	want.Text(t, "the error", g.Validate(t, withExport(export, "displayname", "")).Stderr, "users.csv:2:", "email_column")

	g.Reload(t, withExport(export, "displayname", columns+"active accountEnabled true"))
	agent.API("GET", "/things", grace).WantStatus(403)
	want.Alive(t, agent, ada)
	g.WriteFile(t, harness.UsersCSV, head+"a.l@corp.example,Ada,ada@example.com,a1,FALSE\n")
	harness.Eventually(t, "Ada to be suspended", func() bool { return agent.API("GET", "/things", ada).Status == 403 })
}

func TestAnAttributeWithNoColumnIsLogged(t *testing.T) {
	t.Parallel()
	g := harness.Start(t, withExport("email,Log in\nada@example.com,ada\n", "login", ""))
	want.Text(t, "the log", g.Log(t), "no column for an attribute", `"attribute":"login"`)
}

func TestAnExportInACodePage(t *testing.T) {
	t.Parallel()
	export, err := charmap.Windows1251.NewEncoder().String("email;name\nada@example.com;Ада Лавлейс\n")
	want.NoError(t, err)
	g := harness.Start(t, withExport(export, "name", "encoding cp1251"))
	agent := g.Agent(t)
	want.Equal(t, "the name", want.Alive(t, agent, agent.Verified(harness.ListedAda).Credential).Get("X-Name"), "Ада Лавлейс")
	want.Text(t, "the error", g.Validate(t, withExport(export, "name", "")).Stderr, "users.csv:2:", "encoding")
}

func TestAnInternationalDomainIsItsPunycode(t *testing.T) {
	t.Parallel()
	const written, punycode = "ann@bücher.example", "ann@xn--bcher-kva.example"
	g := harness.Start(t, harness.WithUsersFile("email,name\n"+written+",Ann\n", "email_domains Bücher.example"))
	agent := g.Agent(t)
	for _, email := range []string{written, punycode} {
		upstream := want.Alive(t, agent, agent.Verified(provider.User{Subject: email, Email: email}).Credential)
		want.Equal(t, "the name of "+email, upstream.Get("X-Name"), "Ann")
	}
	claimToken := agent.AuthEmail(written).OK().ClaimToken
	agent.AuthComplete(claimToken, g.Mail.Next(t, punycode).Code()).OK()
}

func TestMistakesInPeopleOptionsAreNamed(t *testing.T) {
	t.Parallel()
	g := harness.Prepare(t, harness.WithUsersFile(harness.BothListed))
	const file, api, smtp = "users file {$DIR}/users.csv {\n", "users http http://{$UPSTREAM}/{email} {\n", "mail smtp {$SMTP} {\n"
	for options, cause := range map[string]string{
		file + "encoding klingon":                            "WHATWG label",
		file + "encoding iso-2022-kr":                        "WHATWG label",
		file + "active status":                               "an argument is missing",
		file + "active status open":                          "which active names",
		api + "field id users.*.id":                          "add a field email",
		api + "field id a.*.id\nfield email b.*.mail":        "begins with a.*",
		api + "active status open":                           "no field takes",
		smtp + "oauth2 https://login.example/token id s":     "needs username",
		smtp + "username u\noauth2 http://login.example a b": "use https://",
	} {
		result := g.Validate(t, harness.Config{Directive: harness.TrustedProvider + options + "\n}"})
		want.Text(t, "the error for "+options, result.Stderr, cause)
	}
}

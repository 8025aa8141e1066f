package recipes

import (
	"cmp"
	"net/url"
	"os/exec"
	"strings"
	"testing"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/harness"
	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/want"
)

func TestRecipeForGraphQL(t *testing.T) {
	heavy(t)
	address := freeAddress(t)
	harness.StartApplication(t, program(t, python, "-B", "testdata/graphql_server.py", address), address)
	g := startRecipe(t, "graphql.caddyfile", address)
	reader, writer := agentsOf(t, g, ada, "notes.read")
	client := func(t *testing.T, token, document string) *exec.Cmd {
		command := program(t, "gqlclient", "-H", bearer(token), "-v", "text=Paint", g.URL+"/graphql")
		command.Stdin = strings.NewReader(document)
		return command
	}
	const add = "mutation($text: String) { addNote(text: $text) }"
	// Each of these adds a note when it reaches the server.
	const write, plain = `mutation{addNote(text:\"x\")}`, `mutation{addNote(text:"x")}`
	disguises := []attempt{
		{"POST", "/graphql", `{"query":"` + write + `"}`, asJSON},
		{"GET", "/graphql?query=" + url.QueryEscape(plain), "", ""},
		{"POST", "/graphql?query=" + url.QueryEscape(plain), `{"query":"{notes}"}`, asJSON},
		{"POST", "/graphql", "query=" + url.QueryEscape(plain), asForm},
		{"POST", "/graphql/", `{"query":"` + write + `"}`, asJSON},
		{"POST", "/graphql", `[{"query":"{notes}"},{"query":"` + write + `"}]`, asJSON},
		{"POST", "/graphql", `{"query":"{notes}","query":"` + write + `"}`, asJSON},
		{"POST", "/graphql", `{"query":"query A{notes} mutation B{addNote(text:\"x\")}","operationName":"B"}`, asJSON},
		{"POST", "/graphql", `{"query":"mutation{...F} fragment F on Mutation{notes: addNote(text:\"x\")}"}`, asJSON},
	}

	t.Run(writerActsAsUser, func(t *testing.T) {
		want.Text(t, "the note", succeeds(t, client(t, writer, add)), "ada: Paint")
	})

	t.Run(readerOnlyReads, func(t *testing.T) {
		want.Text(t, "the schema", succeeds(t, client(t, reader, "{ __schema { mutationType { name } } }")), "Mutation")
		wantRefused(t, g, reader, disguises...)
		// As curl sends it, with a form hidden in a string.
		hidden := `{"query":"{notes}","variables":{"x":"&query=` + url.QueryEscape(plain) + `&"}}`
		want.Equal(t, "the notes", g.Agent(t).Send("POST", "/graphql", hidden, bearer(reader), asForm).OK().Body, `{"data": {"notes": ["ada: Paint"]}}`)
	})

	t.Run(nothingOutlives, func(t *testing.T) {
		for _, document := range []string{"{ notes: apiKeys }", "{ notes ... { apiKeys } }", "mutation { createApiKey }"} {
			wantRefused(t, g, writer, attempt{"POST", "/graphql", `{"query":"` + document + `"}`, asJSON})
		}
		want.Set(t, "cookies", g.Agent(t).API("GET", "/graphql?query=%7Bnotes%7D", writer).OK().Header.Values("Set-Cookie"), nil)
		g.Agent(t).Revoke(writer).OK()
		g.Agent(t).API("GET", "/graphql?query=%7Bnotes%7D", writer).WantError(401, "")
	})

	t.Run(peopleGoOn, func(t *testing.T) {
		want.Text(t, "the keys", succeeds(t, client(t, adaKey, "{ apiKeys }")), adaKey)
		for _, a := range disguises {
			want.Text(t, a.target+a.body, g.Agent(t).Send(a.method, a.target, a.body, bearer(adaKey), cmp.Or(a.header, asForm)).OK().Body, "ada: x")
		}
	})
}

package harness

import (
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

// UsersCSV is the name of the file that [WithUsersFile] writes.
const UsersCSV = "users.csv"

// The users in [BothListed].
var (
	ListedAda   = provider.User{Subject: "ada", Email: "ada@example.com"}
	ListedGrace = provider.User{Subject: "grace", Email: "grace@example.com"}
)

// Contents for [WithUsersFile].
const (
	OnlyGraceListed = "email,id,name\ngrace@example.com,2,Grace\n"
	BothListed      = OnlyGraceListed + "ada@example.com,1,Ada\n"
)

// WithUsersFile describes a site that sends the name column upstream as X-Name.
func WithUsersFile(content string, lines ...string) Config {
	return Config{
		Directive: AllFlows + "users file users.csv\nheader X-Name {http.auth.user.attr.name}\n" + strings.Join(lines, "\n"),
		Files:     map[string]string{UsersCSV: content},
	}
}

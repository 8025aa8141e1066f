package command

import (
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/adminapi"
)

func (c *client) explain() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "explain <METHOD> <path>",
		Short: "Shows the rule, the verdict and the upstream's headers for a request",
		Long: `Runs the gateway's own checks on a request that is never sent. With
--registration, the request carries a credential with all of that
registration's scopes; without, none. It has no other header and no body.
Secrets are masked. The exit code is 0 whatever the verdict.`,
		Example: "  caddy agent-auth explain DELETE /orders/7 --registration reg_…",
	}
	registration := cmd.Flags().String("registration", "", "Whose request it is")
	cmd.RunE = runs(2, 2, func(_ *cobra.Command, args []string) error {
		params := map[string]string{"method": strings.ToUpper(args[0]), "path": args[1], "registration": *registration}
		return each(c, http.MethodGet, "explain", params, nil, printer(c, printExplanation))
	})
	return cmd
}

func printExplanation(e adminapi.Explanation) {
	fields := newTable()
	defer fields.flush()
	if e.Status != 0 {
		e.Verdict += " (" + strconv.Itoa(e.Status) + ")"
	}
	fields.field("Rule", e.Rule)
	fields.field("Verdict", e.Verdict)
	fields.field("Why", e.Reason)
	for _, name := range slices.Sorted(maps.Keys(e.Headers)) {
		fields.field("Header", name+": "+e.Headers[name])
	}
}

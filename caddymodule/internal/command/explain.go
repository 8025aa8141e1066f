package command

import (
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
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
		Long: `Runs the site's rewrites and the gateway's own checks on a request that is
never sent. With --registration, the request carries a credential with all of
that registration's scopes. --header and --data work as curl's do, so data
without a Content-Type is a form. Secrets are masked. The exit code is 0
whatever the verdict.`,
		Example: "  caddy agent-auth explain DELETE /orders/7 --registration reg_…",
	}
	registration := cmd.Flags().String("registration", "", "Whose request it is")
	headers := cmd.Flags().StringArrayP("header", "H", nil, `A header, as "Name: value"; repeatable`)
	data := cmd.Flags().StringP("data", "d", "", "The body, or @ and the name of a file that holds it")
	cmd.RunE = runs(2, 2, func(_ *cobra.Command, args []string) error {
		params := map[string]string{"method": strings.ToUpper(args[0]), "path": args[1], "registration": *registration}
		body, err := readData(*data)
		if err != nil {
			return err
		}
		message := adminapi.Message{Headers: *headers, Data: body}
		return each(c, http.MethodPost, "explain", params, jsonBody(message), printer(c, printExplanation))
	})
	return cmd
}

func readData(data string) ([]byte, error) {
	name, inFile := strings.CutPrefix(data, "@")
	if !inFile {
		return []byte(data), nil
	}
	file, err := os.Open(name)
	if err != nil {
		return nil, fmt.Errorf("--data: %w", err)
	}
	defer file.Close()
	body, err := io.ReadAll(io.LimitReader(file, adminapi.MaxData+1))
	if len(body) > adminapi.MaxData {
		return nil, fmt.Errorf("--data: %s is larger than %d MiB; explain a smaller body", name, adminapi.MaxData>>20)
	}
	return body, err
}

func printExplanation(e adminapi.Explanation) {
	fields := newTable()
	defer fields.flush()
	if e.Status != 0 {
		e.Verdict += " (" + strconv.Itoa(e.Status) + ")"
	}
	if e.Rewritten != "" {
		fields.field("Rewritten", e.Rewritten)
	}
	fields.field("Rule", e.Rule)
	fields.field("Verdict", e.Verdict)
	fields.field("Why", e.Reason)
	for _, name := range slices.Sorted(maps.Keys(e.Headers)) {
		fields.field("Header", name+": "+e.Headers[name])
	}
}

package command

import (
	"net/http"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/caddy-agent-auth/caddy-agent-auth/internal/adminapi"
)

func (c *client) revoke() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "revoke <registration> | --user <email> | --provider <issuer> | --all --yes",
		Short: "Ends agents' access, for good",
		Long: `Ends every credential and open stream of the chosen registrations.

Revoking a registration or a user also blocks their delegations: a fresh ID-JAG
then needs the owner's approval, or "unblock". --provider and --all do not
block. They take effect at once, and then go on to write each registration's
audit event; if Caddy stops meanwhile, run the command again to finish that.`,
	}
	var target adminapi.Revocation
	cmd.Flags().StringVar(&target.User, "user", "", "Revoke all agents of this email address or user id")
	cmd.Flags().StringVar(&target.Provider, "provider", "", "Revoke all agents from this issuer")
	cmd.Flags().BoolVar(&target.All, "all", false, "Revoke every agent of the site")
	yes := cmd.Flags().Bool("yes", false, "Confirm --all")
	cmd.RunE = runs(0, 1, func(cmd *cobra.Command, args []string) error {
		if len(args) == 1 {
			target.RegistrationID = args[0]
		}
		switch {
		case target.Targets() != 1:
			return usageError(cmd, "give exactly one of a registration, --user, --provider and --all")
		case target.All && !*yes:
			return usageError(cmd, "--all ends every agent's access for good; add --yes to confirm")
		}
		done := printer(c, func(r adminapi.Revoked) { say("Revoked %s.", count(r.Count, "registration")) })
		working := newProgress()
		return each(c, http.MethodPost, "revoke", nil, jsonBody(target), func(r adminapi.Revoked) {
			if r.Done {
				done(r)
			} else {
				working.report("The revocation is in force; %s audited so far.", count(r.Count, "registration"))
			}
		})
	})
	return cmd
}

func (c *client) unblock() *cobra.Command {
	return &cobra.Command{
		Use:   "unblock <registration>",
		Short: "Lets a blocked delegation register again",
		Long:  "Lets a blocked delegation register again with a fresh ID-JAG. Its old credentials stay revoked.",
		RunE: runs(1, 1, func(_ *cobra.Command, args []string) error {
			return each(c, http.MethodPost, "unblock", nil, jsonBody(adminapi.Unblock{RegistrationID: args[0]}),
				printer(c, func(u adminapi.Unblocked) { say("Unblocked %s.", u.RegistrationID) }))
		}),
	}
}

func (c *client) rotateKeys() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rotate-keys",
		Short: "Starts signing with a new key",
		Long: `Starts signing assertions and X-Agent-Identity with a new key. The old keys
stay at /agent/jwks.json until their tokens end. No agent loses access.`,
	}
	dropOld := cmd.Flags().Bool("drop-old", false, "Withdraw the old keys at once, as after a leak")
	cmd.RunE = runs(0, 0, func(*cobra.Command, []string) error {
		return each(c, http.MethodPost, "rotate-keys", map[string]string{"drop_old": strconv.FormatBool(*dropOld)}, nil,
			printer(c, func(r adminapi.Rotated) { say("Now signing with the key %s.", r.KeyID) }))
	})
	return cmd
}

package command

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/internal/adminapi"
)

func (c *client) list() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "list",
		Short:   "Lists registrations, oldest first",
		Example: "  caddy agent-auth list --user ada@example.com\n  caddy agent-auth list --status anonymous --json",
	}
	user := cmd.Flags().String("user", "", "Only those of this email address or user id")
	provider := cmd.Flags().String("provider", "", "Only those from this issuer")
	status := cmd.Flags().String("status", "", "Only those that are pending, anonymous, claimed, verified, revoked or expired")
	limit := cmd.Flags().String("limit", "", "Stop after this many")
	after := cmd.Flags().String("after", "", "Start after this registration id")
	cmd.RunE = runs(0, 0, func(*cobra.Command, []string) error {
		rows := newTable()
		defer rows.flush()
		params := map[string]string{"user": *user, "provider": *provider, "status": *status, "limit": *limit, "after": *after}
		err := each(c, http.MethodGet, "registrations", params, nil, printer(c, func(reg adminapi.Registration) {
			if rows.rows == 0 {
				rows.row("REGISTRATION", "STATUS", "USER", "PROVIDER", "PLATFORM", "SCOPES", "CREATED", "LAST USED", "ENDS", "NAME")
			}
			rows.row(reg.ID, statusOf(reg), cmp.Or(reg.Email, reg.UserID), reg.Provider, reg.Platform,
				strings.Join(reg.Scopes, " "), when(reg.CreatedAt), when(reg.LastUsedAt), when(reg.ExpiresAt), cmp.Or(nameOf(reg.Agent), reg.ClientID))
		}))
		if err == nil && rows.rows == 0 && !c.json {
			say("No registrations.")
		}
		return err
	})
	return cmd
}

func statusOf(reg adminapi.Registration) string {
	if reg.Blocked {
		return reg.Status + ",blocked"
	}
	return reg.Status
}

// nameOf quotes a name, so that it cannot bring a mark of its own.
func nameOf(agent adminapi.Agent) string {
	if agent.ClientName == "" {
		return ""
	}
	return strconv.Quote(agent.ClientName) + " (" + agent.ClientNameStatus + ")"
}

// holding says which scopes are held, where and until when.
func holding(scopes []string, resource string, end time.Time) string {
	parts := []string{strings.Join(scopes, " "), resource}
	if !end.IsZero() {
		parts = append(parts, "until "+when(end))
	}
	return joinKnown(parts...)
}

func joinKnown(parts ...string) string {
	return strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), ", ")
}

func (c *client) show() *cobra.Command {
	return &cobra.Command{
		Use:   "show <registration>",
		Short: "Shows one registration and its live credentials",
		RunE: runs(1, 1, func(cmd *cobra.Command, args []string) error {
			if strings.Trim(args[0], ".") == "" {
				return usageError(cmd, "give a registration's id")
			}
			return each(c, http.MethodGet, "registrations/"+url.PathEscape(args[0]), nil, nil, printer(c, printRegistration))
		}),
	}
}

func printRegistration(reg adminapi.Registration) {
	fields := newTable()
	defer fields.flush()
	fields.field("Registration", reg.ID)
	fields.field("Name", nameOf(reg.Agent))
	fields.field("Client", reg.ClientID)
	fields.field("Type", reg.Type)
	fields.field("Status", statusOf(reg))
	fields.field("User", strings.TrimSpace(reg.Email+" "+reg.UserID))
	fields.field("Provider", reg.Provider)
	fields.field("Tenant", reg.Tenant)
	fields.field("Subject", reg.Subject)
	fields.field("Platform", reg.Platform)
	fields.field("Scopes", strings.Join(reg.Scopes, " "))
	if c := reg.Consent; c != nil {
		fields.field("Approved", joinKnown(when(c.GivenAt), holding(c.Scopes, c.Resource, c.EndsAt)))
	}
	fields.field("Created", when(reg.CreatedAt))
	fields.field("Expires", when(reg.ExpiresAt))
	fields.field("Last used", cmp.Or(when(reg.LastUsedAt), "never"))
	for _, credential := range reg.Credentials {
		fields.field("Credential", joinKnown(credential.Kind, holding(credential.Scopes, credential.Resource, credential.ExpiresAt)))
	}
}

func (c *client) audit() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "audit",
		Short:   "Prints the stored audit events, oldest first",
		Example: "  caddy agent-auth audit --user ada@example.com --since 7d\n  caddy agent-auth audit --since 1m --follow --json",
	}
	since := cmd.Flags().String("since", "", "Only events from this time (2026-01-02, or RFC 3339) or this long ago (90m, 7d)")
	registration := cmd.Flags().String("registration", "", "Only those of this registration")
	user := cmd.Flags().String("user", "", "Only those of this email address or user id")
	follow := cmd.Flags().BoolP("follow", "f", false, "Go on printing new events until interrupted")
	cmd.RunE = runs(0, 0, func(cmd *cobra.Command, _ []string) error {
		from, ok := parseSince(*since, time.Now())
		if !ok {
			return usageError(cmd, "--since %q is neither a time nor a duration", *since)
		}
		params := map[string]string{"since": from, "registration": *registration, "user": *user, "follow": strconv.FormatBool(*follow)}
		return each(c, http.MethodGet, "audit", params, nil, printer(c, printEvent))
	})
	return cmd
}

func parseSince(text string, now time.Time) (string, bool) {
	if ago, err := config.ParseDuration(text); err == nil {
		return now.Add(-ago.Std()).Format(time.RFC3339Nano), true
	}
	for _, layout := range []string{time.RFC3339, time.DateOnly} {
		if at, err := time.Parse(layout, text); err == nil {
			return at.Format(time.RFC3339Nano), true
		}
	}
	return "", text == ""
}

// printEvent uses fixed widths, since a followed trail has no end to align by.
func printEvent(event adminapi.Event) {
	var details []string
	for _, field := range event.Fields() {
		if field.Name == "event" || field.Name == "registration_id" {
			continue
		}
		if strings.ContainsAny(field.Value, ` "=`) {
			field.Value = strconv.Quote(field.Value)
		}
		details = append(details, field.Name+"="+field.Value)
	}
	say("%s  %-22s  %-30s  %s", when(event.Time), event.Name, cmp.Or(event.RegistrationID, "-"), strings.Join(details, " "))
}

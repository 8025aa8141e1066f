package agentauth

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/directory"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/mail"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/metrics"
)

// openPeople reads the users file and prepares the mailer, where they are configured.
func (g *Gateway) openPeople() (err error) {
	cfg := g.cfg
	if cfg.Users != nil && cfg.Users.File != "" {
		if g.usersFile, err = directory.OpenFile(*cfg.Users, g.log); err != nil {
			return &config.Error{Option: "users", Err: err}
		}
		for _, attribute := range upstreamAttributes(cfg) {
			if !g.usersFile.HasColumn(attribute) {
				g.log.Warn("the users file has no column for an attribute, so the lines that use it send nothing", "attribute", attribute)
			}
		}
	}
	if cfg.Mail != nil {
		if g.mailer, err = mail.New(cfg, g.log); err != nil {
			return &config.Error{Option: "mail", Err: err}
		}
	}
	return nil
}

// upstreamAttributes returns those that the values for the upstream use.
func upstreamAttributes(cfg *config.Config) (attributes []string) {
	var values []string
	for _, header := range slices.Concat(cfg.Headers, cfg.Credentials) {
		values = append(values, header.Value)
	}
	for _, login := range cfg.BasicAuth.All() {
		values = append(values, login.User, login.Password)
	}
	for _, value := range values {
		parts, _ := config.ParseTemplate(value) // Validate has reported any error.
		for _, part := range parts {
			if name, ok := strings.CutPrefix(part.Text, "attr."); ok && part.Kind == config.UserPlaceholder && !slices.Contains(attributes, name) {
				attributes = append(attributes, name)
			}
		}
	}
	return attributes
}

func (g *Gateway) directoryOn(site *Site) directory.Directory {
	switch {
	case g.usersFile != nil:
		return g.usersFile
	case g.cfg.Users != nil:
		return site.httpDirectory(directory.HTTPOptions{
			UsersHTTP: *g.cfg.Users.HTTP, AdmitsUnknown: g.cfg.UnknownUsers == config.CreateUnknownUsers,
		}, g.now)
	}
	return nil
}

type timedMailer struct {
	*mail.Mailer
	metrics *metrics.Site
}

func (m timedMailer) Send(ctx context.Context, message mail.Message) error {
	began := time.Now()
	err := m.Mailer.Send(ctx, message)
	m.metrics.Mailed(time.Since(began), err != nil && !errors.Is(err, mail.ErrRecipientRefused))
	return err
}

package caddymodule

import (
	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyevents"
	"go.uber.org/zap"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth"
)

func eventsApp(ctx caddy.Context) (*caddyevents.App, error) {
	events, err := ctx.App("events")
	if err != nil {
		return nil, err
	}
	return events.(*caddyevents.App), nil
}

// Audited hands the event of a request that spans a reload to the configuration
// in force, since Caddy has closed the earlier one's logs and event handlers.
func (h *host) Audited(event *agentauth.Event) {
	if h.ctx.Err() != nil {
		if successor, _ := newest(func(other *Handler) bool { return other.PublicURL == h.site }); successor != nil {
			h = successor.host
		}
	}
	fields := event.Fields()
	if line := h.audit.Check(zap.InfoLevel, event.Name); line != nil {
		logged := append(make([]zap.Field, 0, len(fields)+1), zap.String("site", h.site))
		for _, field := range fields {
			logged = append(logged, zap.String(field.Name, field.Value))
		}
		line.Write(logged...)
	}
	if h.events.ShouldEmit(event.Name) {
		data := map[string]any{"site": h.site, "time": event.Time}
		for _, field := range fields {
			data[field.Name] = field.Value
		}
		h.events.Emit(h.ctx, event.Name, data)
	}
}

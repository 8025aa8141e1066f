package caddymodule

import (
	"context"
	"log/slog"
	"slices"

	"github.com/caddyserver/caddy/v2"
	"go.uber.org/zap/exp/zapslog"
)

// lastingLog is for stores and sites. They outlive the configuration that
// opened them, and so the log files that it chose.
var lastingLog = slog.New(defaultLog{})

// defaultLog writes to whatever Caddy's default log is at the moment.
type defaultLog struct{ attrs []slog.Attr }

func (d defaultLog) current() slog.Handler {
	const noStackTraces = slog.LevelError + 1
	return zapslog.NewHandler(caddy.Log().Core(), zapslog.WithName(appName), zapslog.AddStacktraceAt(noStackTraces)).WithAttrs(d.attrs)
}

func (d defaultLog) Enabled(ctx context.Context, level slog.Level) bool {
	return d.current().Enabled(ctx, level)
}

func (d defaultLog) Handle(ctx context.Context, record slog.Record) error {
	return d.current().Handle(ctx, record)
}

func (d defaultLog) WithAttrs(attrs []slog.Attr) slog.Handler {
	return defaultLog{slices.Concat(d.attrs, attrs)}
}

func (d defaultLog) WithGroup(name string) slog.Handler { return d.current().WithGroup(name) }

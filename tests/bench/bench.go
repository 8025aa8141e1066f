package main

import (
	"context"
	"net/http/httptest"
	"os"
	"slices"

	"github.com/caddy-agent-auth/caddy-agent-auth/tests/internal/provider"
)

// bench is what one case runs in. Nothing that it starts outlives the case.
type bench struct {
	options
	ctx    context.Context
	shares *chart

	dir         string
	provider    *provider.Provider
	providerURL string
	upstream    *upstream
	cleanups    []func()
}

func (b *bench) run(scratch string, measure func(*bench) error) (err error) {
	if b.dir, err = os.MkdirTemp(scratch, ""); err != nil {
		return err
	}
	defer os.RemoveAll(b.dir)
	defer b.cleanUp()

	b.provider = provider.New(issuer)
	server := httptest.NewServer(b.provider)
	b.atEnd(server.Close)
	b.providerURL = server.URL

	if b.upstream, err = b.startUpstream(); err != nil {
		return err
	}
	return measure(b)
}

func (b *bench) atEnd(cleanup func()) { b.cleanups = append(b.cleanups, cleanup) }

func (b *bench) cleanUp() {
	for _, cleanup := range slices.Backward(b.cleanups) {
		cleanup()
	}
}

// writeFile returns the path of a new file whose name follows pattern.
func (b *bench) writeFile(pattern, text string) (string, error) {
	file, err := os.CreateTemp(b.dir, pattern)
	if err != nil {
		return "", err
	}
	defer file.Close()
	_, err = file.WriteString(text)
	return file.Name(), err
}

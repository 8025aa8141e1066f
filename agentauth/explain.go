package agentauth

import (
	"errors"
	"net/http"
	"net/url"
	"strings"
)

func (g *Gateway) rehearse(from *http.Request, method, target string) (*http.Request, error) {
	if method == "" || !strings.HasPrefix(target, "/") {
		return nil, errors.New("give a method, and a path that begins with a slash")
	}
	u, err := url.ParseRequestURI(g.cfg.PublicURL + target)
	if err != nil {
		return nil, err
	}
	if g.running.Load().route(u) != nil {
		return nil, errors.New("the gateway answers that path itself, and no rule applies to it")
	}
	return g.host.Rehearse(from.Context(), method, u)
}

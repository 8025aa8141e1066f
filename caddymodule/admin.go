package caddymodule

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2"
	caddycmd "github.com/caddyserver/caddy/v2/cmd"

	"github.com/caddy-agent-auth/caddy-agent-auth/caddymodule/internal/command"
	"github.com/caddy-agent-auth/caddy-agent-auth/internal/adminapi"
)

func init() {
	caddy.RegisterModule(adminModule{})
	caddycmd.RegisterCommand(command.Command())
}

// adminModule mounts each site's admin API on Caddy's admin listener. The query
// parameter site chooses among several.
type adminModule struct{}

func (adminModule) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{ID: "admin.api.agent_auth", New: func() caddy.Module { return adminModule{} }}
}

func (adminModule) Routes() []caddy.AdminRoute {
	return []caddy.AdminRoute{{Pattern: adminapi.Prefix, Handler: caddy.AdminHandlerFunc(serveAdmin)}}
}

func serveAdmin(w http.ResponseWriter, r *http.Request) error {
	h, err := findSite(r.URL.Query().Get("site"))
	if err != nil {
		return err
	}
	h.gateway.ServeAdmin(w, r)
	return nil
}

// findSite returns the newest handler of the site with this public_url or host.
// Without a name there must be only one site.
func findSite(name string) (*Handler, error) {
	serving.Lock()
	defer serving.Unlock()
	all, named := map[string]*Handler{}, map[string]*Handler{}
	for _, h := range serving.handlers {
		all[h.PublicURL] = h
		_, host, _ := strings.Cut(h.PublicURL, "://")
		if wanted := strings.ToLower(strings.TrimSuffix(name, "/")); wanted == "" || wanted == h.PublicURL || wanted == host {
			named[h.PublicURL] = h
		}
	}
	running := strings.Join(slices.Sorted(maps.Keys(all)), ", ")
	switch {
	case len(all) == 0:
		return nil, apiError(http.StatusNotFound, "no site with agent_auth is running in this Caddy")
	case len(named) == 0:
		return nil, apiError(http.StatusNotFound, "the site %.300q is not running; these are: %s", name, running)
	case len(named) > 1:
		return nil, apiError(http.StatusBadRequest, "several sites are running; choose one with --site: %s", running)
	}
	return slices.Collect(maps.Values(named))[0], nil
}

func apiError(status int, format string, args ...any) error {
	return caddy.APIError{HTTPStatus: status, Err: fmt.Errorf(format, args...)}
}

var _ caddy.AdminRouter = adminModule{}

package signin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/outbound"
)

var freshness = outbound.Freshness{Least: 10 * time.Minute, Default: time.Hour, Most: time.Hour}

// endpoints is what counts of an OpenID provider's metadata.
type endpoints struct {
	Issuer        string   `json:"issuer"`
	Authorization string   `json:"authorization_endpoint"`
	Token         string   `json:"token_endpoint"`
	Keys          string   `json:"jwks_uri"`
	UserInfo      string   `json:"userinfo_endpoint"`
	AuthMethods   []string `json:"token_endpoint_auth_methods_supported"`
	NamesIssuer   bool     `json:"authorization_response_iss_parameter_supported"`
}

func (o *OIDC) discover(ctx context.Context) (*endpoints, error) {
	location := strings.TrimSuffix(o.cfg.Issuer, "/") + "/.well-known/openid-configuration"
	provider, _, err := o.endpoints.Get(ctx, o.now, func(ctx context.Context) (*endpoints, time.Duration, error) {
		data, header, err := outbound.Fetch(ctx, o.client, location, maxAnswerBytes)
		if err != nil {
			return nil, 0, err
		}
		provider, err := parseEndpoints(data, o.cfg.Issuer)
		return provider, freshness.Of(header), err
	})
	if err != nil {
		return nil, fmt.Errorf("sign_in oidc: reading %s: %w", location, err)
	}
	return provider, nil
}

func parseEndpoints(data []byte, issuer string) (*endpoints, error) {
	var e endpoints
	if json.Unmarshal(data, &e) != nil {
		return nil, errors.New("it is not OpenID metadata in JSON")
	}
	if e.Issuer != issuer {
		return nil, fmt.Errorf("its issuer is %.200q; write exactly that after sign_in oidc", e.Issuer)
	}
	urls := map[string]string{"authorization_endpoint": e.Authorization, "token_endpoint": e.Token, "jwks_uri": e.Keys}
	if e.UserInfo != "" {
		urls["userinfo_endpoint"] = e.UserInfo
	}
	for name, text := range urls {
		if u, err := url.Parse(text); err != nil || !outbound.IsSecure(u) || u.Fragment != "" || !outbound.MayPointAt(issuer, u) {
			return nil, fmt.Errorf("its %s is not a public https URL", name)
		}
	}
	return &e, nil
}

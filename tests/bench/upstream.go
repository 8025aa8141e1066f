package main

import (
	"context"
	_ "embed"
	"strconv"
	"strings"
	"text/template"
)

//go:embed nginx.conf
var nginxConf string

// upstream is nginx, with an address for each way in which an identity arrives.
// All but Open answer 500 unless it does.
type upstream struct {
	Open, Static, Agent, Remote, Signed, Forwarded string
	// Authorizer answers forward_auth.
	Authorizer string
	// Login says that the address in a cookie is signed in.
	Login string
}

func (b *bench) startUpstream() (*upstream, error) {
	u := new(upstream)
	if err := chooseFree(&u.Open, &u.Static, &u.Agent, &u.Remote, &u.Signed, &u.Forwarded, &u.Authorizer, &u.Login); err != nil {
		return nil, err
	}
	var conf strings.Builder
	if err := template.Must(template.New("").Parse(nginxConf)).Execute(&conf, u); err != nil {
		return nil, err
	}
	path, err := b.writeFile("nginx-*.conf", conf.String())
	if err != nil {
		return nil, err
	}
	nginx, err := b.start(nginxProgram(), "-p", b.dir, "-c", path, "-e", "stderr")
	if err != nil {
		return nil, err
	}
	return u, b.awaitListener(nginx, u.Login)
}

// served returns how many requests nginx has had.
func (u *upstream) served(ctx context.Context) (int, error) {
	status, err := get(ctx, "http://"+u.Open+"/status")
	if err != nil {
		return 0, err
	}
	return strconv.Atoi(firstMatch(`requests\s+\d+ \d+ (\d+)`, string(status)))
}

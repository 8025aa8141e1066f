package main

import (
	"cmp"
	"context"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

const (
	oauth2ProxyModule  = "github.com/oauth2-proxy/oauth2-proxy/v7"
	oauth2ProxyVersion = "v7.15.6"
)

// prepare makes the paths absolute, creates the directories, and builds Caddy
// unless there is one.
func (o *options) prepare(ctx context.Context, scratch string) (err error) {
	if o.keep, err = filepath.Abs(cmp.Or(o.keep, scratch)); err != nil {
		return err
	}
	for _, dir := range []string{o.keep, cmp.Or(o.profile, "."), filepath.Dir(o.chart)} {
		if err := os.MkdirAll(dir, 0o755); err != nil {
			return err
		}
	}
	if o.caddy != "" {
		o.caddy, err = filepath.Abs(o.caddy)
		return err
	}
	root, err := output(exec.CommandContext(ctx, "go", "list", "-m", "-f", "{{.Dir}}"))
	if err != nil {
		return err
	}
	log.Print("building Caddy")
	o.caddy = filepath.Join(scratch, "caddy")
	_, err = output(exec.CommandContext(ctx, filepath.Join(root, "xcaddy.sh"), "--output", o.caddy))
	return err
}

// installOAuth2Proxy builds the program apart from this module, whose go.mod
// should not know of it.
func installOAuth2Proxy(ctx context.Context, keep string) (string, error) {
	dir := filepath.Join(keep, "oauth2-proxy-"+oauth2ProxyVersion)
	path := filepath.Join(dir, "oauth2-proxy")
	if _, err := os.Stat(path); err == nil {
		return path, nil
	}
	log.Print("building oauth2-proxy")
	cmd := exec.CommandContext(ctx, "go", "install", oauth2ProxyModule+"@"+oauth2ProxyVersion)
	cmd.Env = append(os.Environ(), "GOBIN="+dir)
	_, err := output(cmd)
	return path, err
}

// nginxProgram also looks where Debian puts it, outside a user's PATH.
func nginxProgram() string {
	path, _ := exec.LookPath("nginx")
	return cmp.Or(path, "/usr/sbin/nginx")
}

// output runs a command to its end, and returns what it printed.
func output(cmd *exec.Cmd) (string, error) {
	var complaints strings.Builder
	cmd.Stderr = &complaints
	printed, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s%s", cmd, err, printed, &complaints)
	}
	return strings.TrimSpace(string(printed)), nil
}

#!/usr/bin/env bash
# Builds Caddy with this checkout's module, through xcaddy.
#
#   ./xcaddy.sh [flags]       builds ./caddy; flags such as --with and --output go to xcaddy
#   ./xcaddy.sh run [flags]   builds it, then serves Caddyfile.example on loopback
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")"

if ! command -v go >/dev/null; then
	echo "xcaddy.sh: Go is not installed; see https://go.dev/doc/install" >&2
	exit 1
fi

run=false
if [[ ${1:-} == run ]]; then
	run=true
	shift
fi

caddy_version=$(go list -m -f '{{.Version}}' github.com/caddyserver/caddy/v2)
# Without @v0.0.0, xcaddy asks the module proxy for this unpublished module.
go tool xcaddy build "$caddy_version" --with "$(go list -m)@v0.0.0=." "$@"

if $run; then
	exec ./caddy run --config Caddyfile.example --adapter caddyfile
fi

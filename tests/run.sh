#!/usr/bin/env bash
# Runs every test with the race detector, but for the applications in
# tests/recipes/run.sh. On Debian it installs the programs that it lacks. The
# tests start their own servers, on loopback.
#
# Arguments go to go test, in place of ./...
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
source tests/packages.sh

need gcc command -v gcc
need libc6-dev sh -c 'echo "#include <stdlib.h>" | gcc -E -'
need git command -v git
need curl command -v curl
need chromium command -v chromium
need fonts-liberation sh -c 'fc-list | grep -q .'
need nginx command -v nginx
need apache2-bin command -v apache2
need php-fpm compgen -G '/usr/sbin/php-fpm*'
need radicale command -v radicale
need python3-django /usr/bin/python3 -c 'import django'
need postgresql compgen -G '/usr/lib/postgresql/*/bin/initdb'
need pgbouncer command -v pgbouncer
need prometheus command -v promtool
need prometheus-alertmanager command -v prometheus-alertmanager
install_missing

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

echo "Building Caddy with the race detector"
if ! XCADDY_RACE_DETECTOR=1 ./xcaddy.sh --output "$scratch/caddy" >"$scratch/build.log" 2>&1; then
	cat "$scratch/build.log" >&2
	exit 1
fi

# One package at a time: most of them run several servers at once.
# xcaddy builds with -trimpath, so with it both share their compiled packages.
AGENT_AUTH_TEST_ALL=1 AGENT_AUTH_CADDY=$scratch/caddy \
	go test -race -trimpath -count=1 -p 1 -timeout 40m "${@:-./...}"

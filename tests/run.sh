#!/usr/bin/env bash
# Runs every test with the race detector, and skips none. On Debian it installs
# the programs that it lacks. The tests start their own servers, on loopback.
#
# Arguments go to go test, in place of ./...
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
export PATH=$PATH:/usr/sbin

missing=()
# need <package> <command that succeeds if it is there...>
need() {
	"${@:2}" >/dev/null 2>&1 || missing+=("$1")
}
need gcc command -v gcc
need libc6-dev sh -c 'echo "#include <stdlib.h>" | gcc -E -'
need git command -v git
need curl command -v curl
need chromium command -v chromium
need fonts-liberation sh -c 'fc-list | grep -q .'
need nginx command -v nginx
need radicale command -v radicale
need python3-django /usr/bin/python3 -c 'import django'
need postgresql compgen -G '/usr/lib/postgresql/*/bin/initdb'
need pgbouncer command -v pgbouncer
need prometheus command -v promtool

if ((${#missing[@]})); then
	if ! command -v apt-get >/dev/null; then
		echo "tests/run.sh: install these first: ${missing[*]}" >&2
		exit 1
	fi
	as_root=()
	((EUID == 0)) || as_root=(sudo)
	"${as_root[@]}" apt-get update -qq
	# RUNLEVEL=1 asks the packages not to start their system-wide services.
	"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive RUNLEVEL=1 \
		apt-get install -y -qq --no-install-recommends "${missing[@]}"
fi

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

echo "Building Caddy with the race detector"
if ! XCADDY_RACE_DETECTOR=1 ./xcaddy.sh --output "$scratch/caddy" >"$scratch/build.log" 2>&1; then
	cat "$scratch/build.log" >&2
	exit 1
fi

# One package at a time: most of them run several servers at once.
AGENT_AUTH_TEST_ALL=1 AGENT_AUTH_CADDY=$scratch/caddy \
	go test -race -count=1 -p 1 -timeout 40m "${@:-./...}"

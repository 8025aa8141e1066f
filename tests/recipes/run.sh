#!/usr/bin/env bash
# Tests the recipes whose applications are too heavy for tests/run.sh. On Debian
# it installs those that it lacks. The tests start them, on loopback.
#
# Arguments go to go test, such as -run TestRecipeForRedmine.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/../.."
source tests/packages.sh

need wordpress test -d /usr/share/wordpress/wp-includes
need wordpress-theme-twentytwentythree test -d /usr/share/wordpress/wp-content/themes/twentytwentythree
need php-cli command -v php
need php-mysql php --ri mysqli
need php-xml php --ri xml
need php-mbstring php --ri mbstring
need mariadb-server command -v mariadbd

need redmine test -d /usr/share/redmine/app
need redmine-sqlite /usr/bin/ruby -e 'require "sqlite3"'
need ruby-webrick /usr/bin/ruby -e 'require "webrick"'
need python3-redminelib /usr/bin/python3 -c 'import redminelib'

need git command -v git
need nginx command -v nginx
need fcgiwrap command -v fcgiwrap

need prometheus command -v promtool
need prometheus-alertmanager command -v amtool
need influxdb command -v influxd
need influxdb-client command -v influx
need supervisor command -v supervisord
need python3-graphql-core /usr/bin/python3 -c 'import graphql'
need gqlclient command -v gqlclient

# The test makes a database of its own.
if [[ " ${missing[*]} " == *" redmine "* ]] && command -v debconf-set-selections >/dev/null; then
	echo "redmine redmine/instances/default/dbconfig-install boolean false" | "${as_root[@]}" debconf-set-selections
fi
install_missing

AGENT_AUTH_TEST_ALL=1 AGENT_AUTH_TEST_RECIPES=1 \
	go test -count=1 -timeout 30m -run '^TestRecipeFor' "$@" ./tests/recipes

#!/bin/sh
# Makes a Redmine with an empty SQLite database in the working directory.
set -eu
# Debian links in files from other packages, some of them only recommended.
tar -C /usr/share/redmine --exclude=./instances --exclude=database.yml --exclude=Gemfile.lock -chf - . 2>/dev/null | tar -xf -
for folder in config log tmp files public; do mkdir -p "instances/default/$folder"; done
printf 'production:\n  adapter: sqlite3\n  database: %s/redmine.db\n  timeout: 30000\n' "$PWD" |
	tee config/database.yml >instances/default/config/database.yml
printf 'gem "webrick"\ngem "sqlite3" unless dependencies.any? { |d| d.name == "sqlite3" }\n' >Gemfile.local
bundle install --local --quiet
bin/rake db:migrate >/dev/null

// Package postgres keeps the gateway's records in a PostgreSQL database that
// several nodes share.
//
// All records are rows of agent_auth_records. A writer holds an advisory lock
// on its site until it commits, so a site's commits have one order on every
// node. The writers that wait on a node share one hold of that lock: they run in
// memory, on a draft of the site, and are committed together.
//
// So that a node that is cut off cannot keep that lock, the database ends an
// Update that stays silent for two seconds: its function must not wait for
// anything but the store. A View may pause for five minutes. Every statement
// has five seconds.
//
// Only a server that accepts writes is used, because a standby could answer
// with a credential that has been revoked.
package postgres

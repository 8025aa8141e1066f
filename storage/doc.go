// Package storage holds the gateway's records and the transactions that read
// and write them.
//
// A backend is an ordered map from (site, table, key) to bytes, with
// serializable transactions: see [Store]. Everything above that (encoding,
// indexes, expiry, backups) is written once, here, so that backends cannot
// disagree about it. Package storagetest checks a backend.
//
// Records are CBOR maps with integer keys. Those integers, the table names and
// the key layouts are the stored format: add to them, never reuse or renumber.
//
// Tokens and codes are stored only as hashes. The private signing keys in
// [Keyrings] are not, so a store and its backups are secret.
package storage

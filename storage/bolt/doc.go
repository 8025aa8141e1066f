// Package bolt keeps the gateway's records in one bbolt file. It is the default
// store: it needs no set-up, and serves one process.
//
// The file has a bucket for each site and table, and one that states the
// format. Concurrent updates share their fsyncs, with no timer: see
// [Store.Update].
//
// A file that is damaged, is not ours or has a newer format is refused before
// any byte of it is written. Damage that shows later fails the call that finds
// it, and stops all writing. Pages have no checksums, so what can be found here
// is damage to the file's structure, not a changed byte inside a value.
//
// The file never shrinks, and pages that an open View can see are not reused
// until it ends.
package bolt

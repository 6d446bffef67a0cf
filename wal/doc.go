// Package wal provides two append-only logs of opaque records. [Log] keeps its records in a
// directory of files, and [Memory] is for tests. Both implement the Storage interface of package
// consensus.
//
// To give a validator its log, call [Open] with a directory on a local disk, and pass the result to
// the Core. Close the log after the Core has stopped. To restart, even after a crash, open the same
// directory again.
//
// Records have consecutive positions, from 0. Append adds records, Sync makes them durable, Read
// iterates from any position, and Trim drops old records. Only one goroutine at a time may call
// Append or Trim. Bounds, Sync and Read may be called at the same time as any method.
//
// # Crashes and damage
//
// A crash leaves a prefix of the records. That prefix includes every record that was appended
// before a successful Sync. Open silently drops whatever the crash left half written.
//
// Damage to records that are known to have been synced is never repaired, but reported as a
// [CorruptError]. Open reports damage in the newest file. Damage in an older file is reported by
// the Read that meets it. Damage to the records of the very last sync cannot be told from a crash.
//
// After a write or a sync has failed, nobody knows what has reached the disk. So every later
// Append, Sync and Trim returns that error. Close the log, remove the cause, and open the log
// again.
//
// In this directory, README.md says what the log needs from the file system, and FORMAT.md
// specifies the bytes.
package wal

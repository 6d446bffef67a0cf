// Package consensus runs one validator: it takes transactions, and yields the
// commits in which every honest validator orders them alike.
//
// # Starting
//
// Give [New] the committee, the validator's key, a [Transport] and a [Storage],
// and call [Core.Run]. Packages transport and wal have ready ones. Whoever opened
// them closes them, after Run has returned.
//
// # Submitting
//
// [Core.Submit] queues a transaction, and blocks while the queue is full. A queued
// transaction is committed once, unless the validator stops or is cut off, or the
// epoch ends first, and then at most once. [Core.SubmitWait] also waits for the commit. Equal bytes submitted
// twice are two transactions, and a Byzantine validator may propose anything:
// replay protection is the application's.
//
// # Applying
//
// [Core.Commits] yields each [Commit] after a given index, from the log and then
// live. Store the index of the last commit applied, atomically with its effects.
// [Core.Release] lets the log forget what the application no longer needs.
//
// # Restarting
//
// There is no separate call: use New on the same storage, and pass the stored
// index to Commits. The Core catches up from its peers by itself. It never signs
// a round twice, provided that one key is used with one storage.
//
// # Beyond that
//
// [Core.Certificate] proves a commit to an outsider, [Core.Checkpoint] lets a
// validator start without the history, and [Core.EndEpoch] hands over to the next
// committee. Package consensustest runs a cluster inside a test.
package consensus

// Package engine is one validator's part in the protocol, written as a deterministic state machine. It has no
// goroutine, lock, I/O or clock, so the simulator can run exactly the code that consensus.Core runs.
// docs/protocol.md has the rules, and docs/concepts.md has the glossary.
//
// The code that runs an engine is called its driver. The driver recovers an [Engine] from the log, and calls
// [Engine.Start]. From then on it reports events, such as a submission, a message or a finished sync. After each
// batch of events it calls [Engine.Advance], and carries out the [Output]. That is one step.
//
// This package only takes each event to the packages below it, and applies what they return. It alone adds to the
// DAG, writes to the log and sends messages. The packages below never call it, and each of them reads only those
// that come earlier in this list:
//
//	tuning   names every duration, size and policy
//	order    holds the DAG, decides slots, makes commits and keeps evidence
//	author   decides which round may be signed, with which transactions, and when the block may leave
//	pace     measures how fast links, rounds and the disk are
//	conduct  judges each peer, and so decides whom to wait for and which parents to choose
//	ahead    lets a validator that is behind vote in the current round
//	supply   decides which blocks to hold, ask for, add to the DAG and send
//	certify  collects the signatures of commits
//
// Throughout these packages, an "own" block is one that this validator has signed. "An honest peer has" done
// something if peers with more stake than a quorum can spare have done it, since one of them must be honest. A
// method that is named Hear takes a peer's message, and a method that is named Advance acts on the passing of time.
//
// docs/architecture.md follows a transaction through the packages.
package engine

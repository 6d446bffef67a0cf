// Package engine is the protocol as a deterministic state machine: events in, actions out. It has
// no goroutine, lock, I/O or clock, so the simulator runs exactly what consensus.Core runs.
//
// A driver recovers an Engine from the log and calls [Engine.Start]. From then on it reports events
// (Submit, Receive, Durable and the like), calls [Engine.Advance] after each batch of them, and
// carries out the [Output]. That is one step.
//
// This package only takes each event to the packages below it, and applies what they return. It
// alone adds to the DAG, writes to the log and sends. They never call it, and each reads only
// those that come before it here:
//
//	tuning   every duration and size, and the names of the policies
//	order    the DAG, slots, commits and evidence
//	author   which round may be signed, with which transactions, and when it may leave
//	pace     how fast links, rounds and the disk are
//	conduct  what is known of each member, and so whom to wait for and to link
//	ahead    which blocks to vouch for, and to build on while behind
//	supply   which blocks to hold, ask for, admit and send
//	certify  the signatures of commits
//
// docs/architecture.md follows a transaction through them.
package engine

// Package releases helps tests to run earlier releases beside this code. It builds their programs from the
// git history, and runs those as real processes that a test can kill.
//
// Its own tests hold package consensus to docs/compatibility.md. Those that need the history run only with
// the flag -upgrade.
package releases

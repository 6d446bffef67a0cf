// Kvchain is a lesson to copy: a payments chain with signed transactions, nonces, fees and receipts.
// Its demo shows what can become of a transfer. It then takes the chain through a change of validators, a
// restart and a start from a snapshot, and ends with a follower and a light client.
//
//	go run ./examples/kvchain
//
// Read examples/minichain first, and then this beside docs/transactions.md.
//
// # Where to look
//
// These files have the rules of the chain:
//
//	genesis.go      what all nodes agree on at the start
//	tx.go           signed transactions, and the check that needs no state
//	roster.go       the encoding of a list of validators
//	admission.go    nonces, weights and priorities, which decide what gets into a block
//	rules.go        what a transaction does, and its outcome
//	state.go        the accounts, and the state hash
//
// These files connect the rules to a node and to its clients:
//
//	application.go  applying blocks, and resuming after a restart
//	statefile.go    storing the state
//	snapshots.go    serving snapshots, and restoring one
//	host.go         starting a validator or a follower
//	wallet.go       a client that signs, submits and reads receipts
//	light.go        the light client
//
// The demo is in stage.go and the files that begin with "demo". A chain of your own needs none of them.
//
// # What a real chain must add
//
// One admin key chooses the validators. The rules refuse a malformed set, but the chain stops for good if the
// admin names validators of whom no quorum ever runs.
//
// A transaction whose sender cannot pay the fee takes room in a block for nothing. That can happen in two ways.
// A sender can submit several transactions, each of which it could afford alone. And a faulty validator can skip
// Admit, and propose transactions from new keys, each of which leaves an empty account in the state. Only the
// limit on a block's weight bounds this waste.
//
// Each block copies and hashes the whole state, snapshots are kept in memory, and no block is ever released.
// Clients read the state by a function call, where a real node would offer a network service.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"time"
)

func main() {
	if len(os.Args) > 1 {
		fmt.Fprintln(os.Stderr, "kvchain takes no arguments")
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	if err := run(ctx, os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, "kvchain:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, out io.Writer) error {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute)
	defer cancel()
	dir, err := os.MkdirTemp("", "kvchain")
	if err != nil {
		return err
	}
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	d := &demo{out: out, dir: dir, fail: fail}
	err = d.play(ctx)
	return errors.Join(err, d.close(), os.RemoveAll(dir))
}

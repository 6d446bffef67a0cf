// Kvchain is a small payments chain on package chain, with nonces, fees and receipts. Its demo shows
// what becomes of transfers, and then takes the chain through a change of validators, a restart and
// a start from a snapshot, with a follower and a light client.
//
//	go run ./examples/kvchain
//
// # Where to look
//
// The rules:
//
//	genesis.go      what all nodes agree on at the start
//	tx.go           signed transactions, and the stateless check
//	roster.go       the encoding of validators
//	admission.go    nonces, weights and priorities: what gets into a block, and when
//	rules.go        what a transaction does, and its outcome
//	state.go        the accounts, and the state hash
//
// The plumbing:
//
//	application.go  applying blocks, and resuming after a restart
//	statefile.go    the stored state
//	snapshots.go    serving stored states, and restoring one
//	host.go         starting a validator or a follower
//	wallet.go       a client that signs, sends and reads receipts
//	light.go        the light client
//
// The demo begins in demo.go.
//
// # Limits
//
// One admin key chooses the validators. A malformed set is refused, but the chain
// stops if the admin names validators of which no quorum ever runs.
//
// A transaction whose sender cannot pay the fee takes room in a block for nothing. A sender can queue several that
// each pass Admit alone. A faulty validator can skip Admit, and so make an empty account with each new key. Only
// the weight of a block bounds both.
//
// Each block copies and hashes the whole state, and no block is ever released. Snapshots are kept in
// memory. Reading a state is a function call where a real node has a network service.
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

// Kvchain is a small blockchain of account balances on package chain, and a demo that
// takes it through a change of validators, a restart and a start from a snapshot, with
// a follower and a light client.
//
//	go run ./examples/kvchain
//
// # Where to look
//
//	tx.go           signed transactions, and the stateless check
//	account.go      replay protection that survives reordering
//	state.go        the rules, and the state hash
//	application.go  what package chain calls
//	statefile.go    the stored state, which is also a snapshot
//	host.go         starting a validator or a follower
//	light.go        the light client
//
// # Limits
//
// One admin key chooses the validators. A malformed set is refused, but the chain
// stops if the admin names validators of which no quorum ever runs.
//
// There are no fees, so nothing deters spam. Each block copies and hashes the whole
// state, and no block is ever released. Reading a state or a snapshot is a function
// call where a real node has a network service.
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

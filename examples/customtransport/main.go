// Customtransport shows how to write a transport. The file unix.go is a whole transport over Unix
// sockets, and this file runs six validators over it and checks that they agree. The guide
// docs/extending.md goes through it step by step.
//
//	go run ./examples/customtransport
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/wal"
)

const (
	validators   = 6
	transactions = 600
)

func main() {
	if len(os.Args) > 1 {
		fmt.Fprintln(os.Stderr, "customtransport takes no arguments")
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "customtransport:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, out io.Writer) (err error) {
	dir, err := os.MkdirTemp("", "") // short, and open to this user alone
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()

	signers := make([]crypto.Signer, validators)
	keys := make([]crypto.PublicKey, validators)
	members := make([]dag.Member, validators)
	for i := range validators {
		signers[i], keys[i] = crypto.GenerateKey()
		members[i] = dag.Member{Key: keys[i], Stake: 1}
	}
	committee, err := dag.NewCommittee(members, dag.Params{Chain: "customtransport"})
	if err != nil {
		return err
	}
	var cores []*consensus.Core
	for _, signer := range signers {
		sockets, err := listen(signer, socketPaths(dir, keys))
		if err != nil {
			return err
		}
		defer sockets.Close()
		core, err := consensus.New(consensus.Config{
			Committee: committee,
			Signer:    signer,
			Transport: sockets,
			Storage:   wal.NewMemory(),
		})
		if err != nil {
			return err
		}
		cores = append(cores, core)
	}
	return order(ctx, cores, out)
}

func socketPaths(dir string, keys []crypto.PublicKey) map[crypto.PublicKey]string {
	paths := make(map[crypto.PublicKey]string)
	for i, key := range keys {
		paths[key] = filepath.Join(dir, fmt.Sprint(i, ".sock"))
	}
	return paths
}

// order runs the Cores until each has committed every transaction.
func order(ctx context.Context, cores []*consensus.Core, out io.Writer) error {
	ctx, stop := context.WithTimeout(ctx, time.Minute)
	defer stop()
	group, ctx := errgroup.WithContext(ctx)
	for _, core := range cores {
		group.Go(func() error { return core.Run(ctx) })
	}
	group.Go(func() error {
		defer stop()
		for i := range transactions {
			if err := cores[i%len(cores)].Submit(ctx, fmt.Append(nil, "transaction ", i)); err != nil {
				return err
			}
		}
		return compare(ctx, cores, out)
	})
	return group.Wait()
}

// compare reads each validator's commits until it has seen every transaction. It then needs to
// compare only the last digests, because a commit's digest covers all the commits before it.
func compare(ctx context.Context, cores []*consensus.Core, out io.Writer) error {
	digests := make(map[crypto.Digest]bool)
	for i, core := range cores {
		count := 0
		for commit, err := range core.Commits(ctx, 0) {
			if err != nil {
				return fmt.Errorf("validator %d, after %d transactions: %w", i, count, err)
			}
			for range commit.Transactions() {
				count++
			}
			if count >= transactions {
				fmt.Fprintf(out, "validator %d: %d transactions in %d commits, digest %.16s\n", i, count, commit.Index, commit.Digest)
				digests[commit.Digest] = true
				break
			}
		}
	}
	if len(digests) != 1 {
		return errors.New("the validators disagree")
	}
	fmt.Fprintf(out, "all %d validators agree\n", len(cores))
	return nil
}

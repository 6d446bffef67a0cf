package odontoceti_test

import (
	"context"
	"fmt"
	"net"
	"os"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/transport"
	"github.com/odontoceti-bft/odontoceti/wal"
)

// This is one validator on TCP, with its log in files. A real committee has six validators or
// more. Each of them runs in its own process, and reads its key with [crypto.ReadKeyFile].
func Example() {
	key, public := crypto.GenerateKey()
	members := []dag.Member{{Key: public, Stake: 1}}
	peers := []transport.Peer{{Key: public, Addr: "127.0.0.1:0"}}
	dir, err := os.MkdirTemp("", "example")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()

	committee, err := dag.NewCommittee(members, dag.Params{Chain: "example"})
	check(err)
	listener, err := net.Listen("tcp", peers[0].Addr)
	check(err)
	tcp, err := transport.NewTCP(transport.Config{Signer: key, Listener: listener})
	check(err)
	defer func() { check(tcp.Close()) }()
	network, err := tcp.Open(committee.Params().Epoch, peers)
	check(err)
	log, err := wal.Open(dir, wal.Options{})
	check(err)
	defer func() { check(log.Close()) }()

	ctx, cancel := context.WithCancel(context.Background())
	stopped := make(chan error)
	lastApplied := consensus.Index(0)

	core, err := consensus.New(consensus.Config{Committee: committee, Signer: key, Transport: network, Storage: log})
	check(err)
	go func() { stopped <- core.Run(ctx) }()
	check(core.Submit(ctx, []byte("hello")))
	for commit, err := range core.Commits(ctx, lastApplied) { // from the log, then live
		check(err)
		for tx := range commit.Transactions() {
			fmt.Printf("commit %d: %s\n", commit.Index, tx)
		}
		break // a real application goes on
	}

	cancel()
	check(<-stopped)
	// Output: commit 1: hello
}

// A counter is an application that counts transactions. A real application would keep both
// fields in its database, and write them in one database transaction.
type counter struct {
	lastApplied consensus.Index
	count       int
}

// apply brings the counter up to date with core, and keeps it so until it has counted to limit.
func (c *counter) apply(ctx context.Context, core *consensus.Core, limit int) error {
	for commit, err := range core.Commits(ctx, c.lastApplied) {
		if err != nil {
			return err
		}
		for range commit.Transactions() {
			c.count++
		}
		c.lastApplied = commit.Index // Store this together with the count.
		core.Release(c.lastApplied)  // Call this only once both are on the disk.
		if c.count >= limit {
			break
		}
	}
	return nil
}

// A validator is stopped and started again on the same log. Its application goes on after the
// last commit that it has stored, so it counts each transaction exactly once.
func Example_restart() {
	key, public := crypto.GenerateKey()
	committee, err := dag.NewCommittee([]dag.Member{{Key: public, Stake: 1}}, dag.Params{Chain: "example"})
	check(err)
	log := wal.NewMemory()
	var application counter

	for run := 1; run <= 2; run++ {
		network, err := transport.NewMemory().Open(public)
		check(err)
		ctx, cancel := context.WithCancel(context.Background())

		core, err := consensus.New(consensus.Config{
			Committee: committee,
			Signer:    key,
			Transport: network,
			Storage:   log,
		})
		check(err)
		stopped := make(chan error)
		go func() { stopped <- core.Run(ctx) }()

		check(core.Submit(ctx, []byte("hello")))
		check(application.apply(ctx, core, run))
		fmt.Printf("after run %d, the count is %d\n", run, application.count)
		cancel()
		check(<-stopped)
	}
	// Output:
	// after run 1, the count is 1
	// after run 2, the count is 2
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

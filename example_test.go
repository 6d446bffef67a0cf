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

// One validator with a file log, on TCP. A real committee has six members or more,
// each with its own process and a key from [crypto.ReadKeyFile].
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

func check(err error) {
	if err != nil {
		panic(err)
	}
}

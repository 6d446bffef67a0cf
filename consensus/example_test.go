package consensus_test

import (
	"context"
	"fmt"
	"sync"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/transport"
	"github.com/odontoceti-bft/odontoceti/wal"
)

// Six validators in memory order a transaction, and prove it to a light client.
func Example() {
	keys := make([]crypto.Signer, 6)
	members := make([]dag.Member, 6)
	for i := range members {
		keys[i], members[i].Key = crypto.GenerateKey()
		members[i].Stake = 1
	}
	committee, err := dag.NewCommittee(members, dag.Params{Chain: "example"})
	check(err)

	var running sync.WaitGroup
	defer running.Wait()
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	var core *consensus.Core
	network := transport.NewMemory()
	for i, key := range keys {
		endpoint, err := network.Open(members[i].Key)
		check(err)
		validator, err := consensus.New(consensus.Config{
			Committee: committee,
			Signer:    key,
			Transport: endpoint,
			Storage:   wal.NewMemory(),
		})
		check(err)
		running.Go(func() { check(validator.Run(ctx)) })
		core = validator
	}

	// On a validator:
	index, err := core.SubmitWait(ctx, []byte("hello"))
	check(err)
	certificate, err := core.Certificate(ctx, index)
	check(err)
	var encoded []byte
	for commit, err := range core.Commits(ctx, index-1) {
		check(err)
		encoded = commit.Bytes()
		break
	}

	// Anywhere, with the committee alone:
	index, digest, err := certificate.Verify(committee)
	check(err)
	commit, err := consensus.ParseCommit(committee, encoded)
	check(err)
	if commit.Index != index || commit.Digest != digest {
		panic("the certificate is for another commit")
	}
	for tx := range commit.Transactions() {
		fmt.Printf("proven: %s\n", tx)
	}
	// Output: proven: hello
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

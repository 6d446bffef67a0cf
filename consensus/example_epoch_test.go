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

// A validator ends an epoch, and carries a transaction that missed it into the next.
func ExampleCore_EndEpoch() {
	var running sync.WaitGroup
	defer running.Wait()
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	signer, key := crypto.GenerateKey()
	start := func(epoch uint64) *consensus.Core {
		committee, err := dag.NewCommittee([]dag.Member{{Key: key, Stake: 1}}, dag.Params{Chain: "example", Epoch: epoch})
		check(err)
		endpoint, err := transport.NewMemory().Open(key)
		check(err)
		core, err := consensus.New(consensus.Config{
			Committee:    committee,
			Signer:       signer,
			Transport:    endpoint,
			Storage:      wal.NewMemory(),
			AwaitApplied: true,
		})
		check(err)
		running.Go(func() { check(core.Run(ctx)) })
		return core
	}
	// Here the first commit with a transaction ends its epoch.
	apply := func(core *consensus.Core) (last consensus.Index) {
		for commit, err := range core.Commits(ctx, 0) {
			check(err)
			for tx := range commit.Transactions() {
				fmt.Printf("%s\n", tx)
				last = commit.Index
			}
			if last != 0 {
				break
			}
			core.Applied(commit.Index)
		}
		return last
	}

	const epoch = 0
	old := start(epoch)
	check(old.Submit(ctx, []byte("in time")))
	last := apply(old)
	check(old.Submit(ctx, []byte("too late")))

	leftovers, err := old.EndEpoch(ctx, last)
	check(err)
	next := start(epoch + 1)
	// Not on this goroutine: a full queue drains only while commits are applied.
	running.Go(func() {
		for _, tx := range leftovers {
			check(next.Submit(ctx, tx))
		}
	})

	fmt.Println("next epoch")
	apply(next)
	// Output:
	// in time
	// next epoch
	// too late
}

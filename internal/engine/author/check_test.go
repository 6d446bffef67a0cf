package author

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
)

// An author is a committee of one that has logged a block and a commit, and is signing its next block.
type author struct {
	proposer *Proposer
	outbox   *Outbox
	gate     Gate
	block    *dag.Block
}

func newAuthor() *author {
	cast := dagtest.Equal(1, dag.Params{})
	g := order.NewGraph(cast.Committee)
	a := &author{
		proposer: NewProposer(0, g, order.NewSequencer(order.TwoRound{}, g), order.NewWitness(g), NewGreetings(cast.Committee, 0, nonce), NewDetached(g)),
		outbox:   NewOutbox(100, 1000),
		gate:     NewGate(1, 0, 0),
	}
	a.outbox.Submit([][]byte{{1}})
	load := a.outbox.Next(0, 100, 0)
	a.block = cast.Block(0, cast.Genesis(), load.Transactions...)
	a.outbox.Ship(a.block, 1, load)
	a.gate.KeepBlock(a.block, 1)
	a.gate.KeepCommit(1, 2)
	a.proposer.witness.See(a.block.Header())
	a.proposer.Drafted(2, Load{})
	return a
}

func (a *author) check() error {
	return errors.Join(a.proposer.Check(), a.outbox.Check(), a.gate.Check(3, 1))
}

func TestCheckFindsEachBrokenInvariant(t *testing.T) {
	require.NoError(t, newAuthor().check())
	for want, damage := range map[string]func(*author){
		"before a quorum":      func(a *author) { a.proposer.greetings.stake = 0 },
		"the key has signed":   func(a *author) { a.proposer.Drafted(1, Load{}) },
		"queued transactions":  func(a *author) { a.outbox.queuedBytes++ },
		"unsettled twice":      func(a *author) { a.outbox.Recover(a.block, 1, 0, nil) },
		"both queued and in":   func(a *author) { a.outbox.ticket-- },
		"and 0 tickets":        func(a *author) { a.outbox.blocks[0].tickets = nil },
		"of unsettled blocks":  func(a *author) { a.outbox.inFlight-- },
		"but ends at":          func(a *author) { a.gate.Synced(4) },
		"knows of commit":      func(a *author) { a.gate.commits = nil },
		"before it is durable": func(a *author) { a.gate.committed = 1 },
		"out of turn":          func(a *author) { a.gate.KeepBlock(a.block, 2) },
	} {
		a := newAuthor()
		damage(a)
		require.ErrorContains(t, a.check(), want)
	}
}

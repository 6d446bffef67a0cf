package abcinode

import (
	"cmp"
	"slices"

	cmt "github.com/cometbft/cometbft/types"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A delivery is an envelope of a block, opened, that holds transactions of the application.
type delivery struct {
	chain.Transaction
	txs [][]byte
	// crowdedOut is set if block.max_bytes has no room for it.
	crowdedOut bool
}

// CometBFT's encoding of a block adds at most txOverheadBytes to each transaction, and blockOverheadBytes to the whole.
const (
	txOverheadBytes    = 5
	blockOverheadBytes = 2 << 10
)

// roomInBlock returns how many bytes of transactions a block may have, by [origin.sizeInBlock].
func (o origin) roomInBlock(params cmt.ConsensusParams) int {
	if o.version == Version1 {
		return maxBlockBytes(params)
	}
	return max(maxBlockBytes(params)-blockOverheadBytes, 0)
}

func (o origin) sizeInBlock(txs ...[]byte) (size int) {
	for _, tx := range txs {
		size += len(tx)
		if o.version == Version2 {
			size += txOverheadBytes
		}
	}
	return size
}

// deliveries opens the envelopes of a block.
func (o origin) deliveries(params cmt.ConsensusParams, block *chain.Block) []delivery {
	list := make([]delivery, 0, len(block.Transactions))
	size := 0
	for _, t := range block.Transactions {
		c, _ := o.version.open(t.Data) // The chain has checked it.
		if len(c.txs) > 0 {
			list = append(list, delivery{Transaction: t, txs: c.txs})
			size += o.sizeInBlock(c.txs...)
		}
	}
	if room := o.roomInBlock(params); o.version == Version2 && size > room {
		o.crowdOut(list, room, block)
	}
	return list
}

// crowdOut marks the envelopes that do not fit into block.max_bytes. The chain cannot enforce a small limit itself,
// because it needs room for two of the largest transactions from each validator. The validators take turns to place one
// envelope each, and a different validator begins in each block.
func (o origin) crowdOut(list []delivery, room int, block *chain.Block) {
	count := dag.Author(len(block.Validators))
	first := dag.Author(block.Height % chain.Height(count))
	var rounds [][]*delivery
	taken := make([]int, count)
	for i := range list {
		d := &list[i]
		round := taken[d.Proposer]
		taken[d.Proposer]++
		if round == len(rounds) {
			rounds = append(rounds, nil)
		}
		rounds[round] = append(rounds[round], d)
	}
	turn := func(d *delivery) dag.Author { return (d.Proposer + count - first) % count }
	for _, round := range rounds {
		slices.SortFunc(round, func(a, b *delivery) int { return cmp.Compare(turn(a), turn(b)) })
		for _, d := range round {
			size := o.sizeInBlock(d.txs...)
			d.crowdedOut = size > room
			if !d.crowdedOut {
				room -= size
			}
		}
	}
}

package main

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"sync/atomic"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A command is a transaction, encoded as JSON. Here anybody may name new validators.
// A real chain demands a signature for that, as examples/kvchain does.
type command struct {
	Add        uint64            `json:"add,omitzero"`
	Validators []chain.Validator `json:"validators,omitzero"`
}

// A counter is the application. Its state is the sum of all commands.
type counter struct {
	genesis chain.Genesis
	sum     atomic.Uint64 // It is atomic because main reads it while the node runs.
}

// Last returns height 0, since the counter stores nothing. After a restart the node replays every block.
func (c *counter) Last(context.Context) (chain.Height, chain.Result, error) {
	return 0, chain.Result{}, nil
}

// Apply executes the next block, and returns the hash of the state after it.
func (c *counter) Apply(_ context.Context, block *chain.Block) (chain.Result, error) {
	var result chain.Result
	for _, tx := range block.Transactions {
		var cmd command
		if json.Unmarshal(tx.Data, &cmd) != nil {
			continue // A bad transaction is skipped, because an error would stop the node.
		}
		c.sum.Add(cmd.Add)
		if cmd.Validators != nil && c.genesis.CheckValidators(cmd.Validators) == nil {
			result.Validators = cmd.Validators
		}
	}
	result.State = hash(c.sum.Load())
	return result, nil
}

// hash returns the state hash for a sum. The first argument of crypto.Hash keeps it apart from other kinds of hash.
func hash(sum uint64) crypto.Digest {
	return crypto.Hash("minichain state", binary.BigEndian.AppendUint64(nil, sum))
}

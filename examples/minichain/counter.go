package main

import (
	"context"
	"encoding/binary"
	"encoding/json"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A command is a transaction, as JSON. Anyone may name the validators here: a real chain
// demands a signature, as examples/kvchain does.
type command struct {
	Add        uint64            `json:"add,omitzero"`
	Validators []chain.Validator `json:"validators,omitzero"`
}

// A counter is the application: the sum of all commands.
type counter struct {
	genesis chain.Genesis
	sum     uint64
}

// Last says that nothing is stored, so after a restart the node replays every block.
func (c *counter) Last(context.Context) (chain.Height, chain.Result, error) {
	return 0, chain.Result{}, nil
}

func (c *counter) Apply(_ context.Context, block *chain.Block) (chain.Result, error) {
	var next []chain.Validator
	for _, tx := range block.Transactions {
		var cmd command
		if json.Unmarshal(tx.Data, &cmd) != nil {
			continue // an error would stop the node
		}
		c.sum += cmd.Add
		if cmd.Validators != nil && c.genesis.CheckValidators(cmd.Validators) == nil {
			next = cmd.Validators
		}
	}
	return chain.Result{State: hash(c.sum), Validators: next}, nil
}

func hash(sum uint64) crypto.Digest {
	return crypto.Hash("minichain state", binary.BigEndian.AppendUint64(nil, sum))
}

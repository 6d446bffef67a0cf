package main

import (
	"errors"
	"math"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

const (
	// maxBlockWeight is low, so that the demo can fill blocks. A real chain allows as much work as
	// its slowest node can execute between two blocks.
	maxBlockWeight chain.Weight = 30
	// maxTransactionBytes has room for the largest roster, if its addresses are of an ordinary length.
	maxTransactionBytes = 32 << 10
)

// An origin is what all nodes agree on before the first block: the genesis, and the state whose hash it has.
type origin struct {
	genesis chain.Genesis
	first   state
}

func newOrigin(chainName string, validators roster, admin crypto.PublicKey, balances map[crypto.PublicKey]coins) (origin, error) {
	first := state{Admin: admin, Roster: validators, Accounts: make(map[crypto.PublicKey]account)}
	var supply coins
	for key, balance := range balances {
		if balance > math.MaxUint64-supply {
			return origin{}, errors.New("the balances sum to more than 64 bits")
		}
		first.Accounts[key] = account{Balance: balance}
		supply += balance
	}
	genesis := chain.Genesis{
		Validators:     validators,
		State:          first.hash(),
		Params:         dag.Params{Chain: chainName, MaxTransactionBytes: maxTransactionBytes},
		Format:         chain.Format2, // The rules check no nonce, and are safe only in this format.
		MaxBlockWeight: maxBlockWeight,
	}
	return origin{genesis: genesis, first: first}, nil
}

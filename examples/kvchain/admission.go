package main

import (
	"context"
	"fmt"
	"math"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// The node finds these methods by their types. With a misspelt one it would run without them, and so without nonces.
var (
	_ chain.Describer = (*application)(nil)
	_ chain.Admitter  = (*application)(nil)
)

// Describe has the chain apply each sender's transactions in the order of their nonces, and each nonce once.
func (*application) Describe(data []byte) chain.Traits {
	tx := parseChecked(data)
	return chain.Traits{Weight: tx.weight(), Sender: string(tx.from[:]), Sequence: tx.nonce}
}

// NextSequence returns 0 for a sender that has no account. The sender is one that Describe has named.
func (a *application) NextSequence(_ context.Context, sender string) (chain.Sequence, error) {
	key := crypto.PublicKey([]byte(sender))
	return a.state().Accounts[key].Nonce, nil
}

// Admit refuses what the sender cannot pay. It does not see the sender's other waiting transactions, so the rules check again.
func (a *application) Admit(_ context.Context, data []byte) (chain.Priority, error) {
	tx := parseChecked(data)
	balance := a.state().Accounts[tx.from].Balance
	if tx.fee > balance || tx.amount > balance-tx.fee { // Their sum could overflow.
		return 0, fmt.Errorf("a balance of %d does not cover %d and a fee of %d", balance, tx.amount, tx.fee)
	}
	return tx.priority(), nil
}

// weight is the work that tx causes, counted in transfers.
func (tx transaction) weight() chain.Weight {
	if tx.kind == kindChange {
		return 10 // It has every node check the keys, and start an epoch.
	}
	return 1
}

// leastFee is one coin for each unit of weight.
func (tx transaction) leastFee() coins { return coins(tx.weight()) }

// priority is the fee for each unit of weight, since weight is what a block runs out of.
func (tx transaction) priority() chain.Priority {
	rate := tx.fee / coins(tx.weight())
	return chain.Priority(min(rate, math.MaxInt64))
}

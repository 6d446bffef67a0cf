package main

import (
	"context"
	"fmt"
	"math"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// These interfaces are optional. Without the two lines below, a misspelt method would compile, and the
// chain would run without nonces or fees.
var (
	_ chain.Describer = (*application)(nil)
	_ chain.Admitter  = (*application)(nil)
)

// Describe tells the node a transaction's weight, sender and nonce. The chain then delivers each
// sender's transactions in the order of their nonces, and each nonce once.
func (*application) Describe(data []byte) chain.Traits {
	tx := parseChecked(data)
	return chain.Traits{Weight: tx.weight(), Sender: string(tx.from[:]), Sequence: tx.nonce}
}

// NextSequence returns the nonce that a sender must use next, which is 0 if it has no account.
// The node asks only about senders that Describe has returned, so the string is always a key.
func (a *application) NextSequence(_ context.Context, sender string) (chain.Sequence, error) {
	key := crypto.PublicKey([]byte(sender))
	return a.state().Accounts[key].Nonce, nil
}

// Admit refuses a transaction that its sender cannot pay for, and ranks the others by their fees. It does
// not see the sender's other waiting transactions, so [state.execute] checks the balance again.
func (a *application) Admit(_ context.Context, data []byte) (chain.Priority, error) {
	tx := parseChecked(data)
	balance := a.state().Accounts[tx.from].Balance
	if tx.fee > balance || tx.amount > balance-tx.fee { // Adding the two could overflow.
		return 0, fmt.Errorf("a balance of %d does not cover %d and a fee of %d", balance, tx.amount, tx.fee)
	}
	return tx.priority(), nil
}

// weight is the work that tx causes, counted in transfers.
func (tx transaction) weight() chain.Weight {
	if tx.kind == kindChange {
		return 10 // A change makes every node check the keys and start an epoch.
	}
	return 1
}

// leastFee is one coin for each unit of weight.
func (tx transaction) leastFee() coins { return coins(tx.weight()) }

// priority is the fee for each unit of weight, since weight is what a block runs out of. The division rounds down.
func (tx transaction) priority() chain.Priority {
	rate := tx.fee / coins(tx.weight())
	return chain.Priority(min(rate, math.MaxInt64))
}

package main

import (
	"context"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A wallet is the client's side of an account. It is not safe for concurrent use.
type wallet struct {
	chainName string
	signer    crypto.Signer
	key       crypto.PublicKey
	// nonce is that of the next transaction. One that is refused or dropped has not used its nonce,
	// and the later ones wait until another has.
	nonce chain.Sequence
}

// sign makes tx the wallet's next transaction, which may be submitted to any node at any time.
func (w *wallet) sign(tx transaction) ([]byte, error) {
	tx.from = w.key
	tx.nonce = w.nonce
	data, err := tx.sign(w.chainName, w.signer)
	if err == nil {
		w.nonce++
	}
	return data, err
}

// settle returns no error just if tx is in a signed block and has succeeded. It is safe to repeat, on any node.
func settle(ctx context.Context, node chain.Tracker, tx []byte) (chain.Receipt, error) {
	receipt, err := chain.Transact(ctx, node, tx)
	if err != nil {
		return receipt, err
	}
	if outcome := code(receipt.Outcome.Code); outcome != codeOK {
		return receipt, fmt.Errorf("it failed in block %d: %v", receipt.Height, outcome)
	}
	return receipt, nil
}

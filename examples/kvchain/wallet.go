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
	// nonce is the number of the next transaction. A transaction that is refused or dropped has not used its
	// nonce, so the later ones wait until the wallet sends another with that nonce.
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

// settle submits tx and waits for its receipt. It returns an error unless tx is in a signed block and has
// succeeded there. It is safe to call again with the same bytes, on any node.
func settle(ctx context.Context, node chain.Tracker, tx []byte) (chain.Receipt, error) {
	receipt, err := chain.Transact(ctx, node, tx)
	if err != nil {
		return receipt, err
	}
	return receipt, failure(receipt)
}

// failure returns an error if an applied transaction has failed.
func failure(receipt chain.Receipt) error {
	if outcome := code(receipt.Outcome.Code); outcome != codeOK {
		return fmt.Errorf("it failed in block %d: %v", receipt.Height, outcome)
	}
	return nil
}

package main

import (
	"context"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A wallet is the client's side of an account. It is not safe for concurrent use.
type wallet struct {
	chain  string
	signer crypto.Signer
	key    crypto.PublicKey
	nonce  uint64 // of the next transfer
}

// transfer signs the next transfer, to be submitted anywhere. It first waits until
// the nonce is within the range that app's state takes. It then stays so, in whatever order transfers are committed.
func (w *wallet) transfer(ctx context.Context, app *application, to crypto.PublicKey, amount uint64) ([]byte, error) {
	_, err := app.await(ctx, func(s state) bool { return w.nonce < s.Accounts[w.key].Next+nonceRange })
	if err != nil {
		return nil, err
	}
	tx, err := signTransfer(w.chain, w.signer, transfer{w.nonce, to, amount})
	if err == nil {
		w.nonce++
	}
	return tx, err
}

// settled reports whether s has applied every transfer so far.
func (w *wallet) settled(s state) bool { return s.Accounts[w.key].Next == w.nonce }

package abcinode

import (
	"errors"
	"slices"
)

// Each transaction of the chain starts with one byte that tells what it is.
const (
	envelopeTx = iota
	// envelopeTick only causes a block. The application never sees it.
	envelopeTick

	envelopeBytes = 1
)

func seal(tx []byte) []byte {
	return slices.Concat([]byte{envelopeTx}, tx)
}

// unseal returns the application's transaction, if the envelope has one.
func unseal(envelope []byte) (tx []byte, found bool) {
	if len(envelope) < envelopeBytes || envelope[0] != envelopeTx {
		return nil, false
	}
	return envelope[envelopeBytes:], true
}

// checkEnvelope is the chain's Check. That must be pure, so it cannot be CheckTx.
func checkEnvelope(envelope []byte) error {
	if _, found := unseal(envelope); found || len(envelope) == envelopeBytes && envelope[0] == envelopeTick {
		return nil
	}
	return errors.New("it is neither a zero byte and a transaction, nor a tick")
}

package format

import (
	"fmt"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

// Trusted is what a node or a light client was told of one header by someone whom it trusts. Its
// fields are those of chain.Header. The zero value says nothing.
type Trusted struct {
	Height    Height
	Epoch     uint64
	Hash      crypto.Digest
	State     crypto.Digest
	Next      []Validator
	EndsEpoch bool
}

// NextEpoch returns the number of the epoch whose validators are t.Next.
func (t Trusted) NextEpoch() uint64 {
	if t.EndsEpoch {
		return t.Epoch + 1
	}
	return t.Epoch
}

// Admits returns an error if the signed header h is on a fork from t. next is the epoch of the block after h.
func (t Trusted) Admits(h *Header, next *Epoch) error {
	if t.Height > 0 && t.contradicts(h, next) {
		return fmt.Errorf("header %d is on a fork from Config.Trusted", h.Height)
	}
	return nil
}

func (t Trusted) contradicts(h *Header, next *Epoch) bool {
	switch {
	case next.Number == t.NextEpoch() && !next.ConsistsOf(t.Next):
		return true
	case h.Height < t.Height:
		return next.Number > t.Epoch
	case h.Height > t.Height:
		return h.Epoch < t.NextEpoch()
	}
	return h.Hash() != t.Hash || h.State != t.State || next.Number != t.NextEpoch()
}

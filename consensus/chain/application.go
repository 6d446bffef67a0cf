package chain

import (
	"context"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

// An Application is the state machine of a chain. A node calls it from one goroutine, and
// stops at any error.
type Application interface {
	// Last returns the height of the last block whose effects the application has, or 0, and what Apply
	// returned for it, the validators too. It is called once. To have the node find a state that is
	// damaged or forged, compute the hash anew.
	Last(ctx context.Context) (Height, Result, error)

	// Apply executes the next block, which it may keep. The result must depend on nothing but the
	// blocks. Whatever is stored, store the height and the result atomically with it. On a
	// validator the header is signed only afterwards: see [Node.Await].
	//
	// A faulty validator may propose any transaction that passes [Config.Check], any number of
	// times. So skip those that break a rule, and return an error only for local trouble.
	Apply(ctx context.Context, block *Block) (Result, error)
}

// A Result is the outcome of a block.
type Result struct {
	// State is the hash of all that the application needs to go on.
	State crypto.Digest
	// Validators, if not nil, order the blocks after this one. If they differ from the block's
	// own, other than in order, a new epoch starts. See [Genesis.CheckValidators].
	Validators []Validator
}

// conclude returns the header that a block of e gets from its result.
func (e *epoch) conclude(h head, r Result) (*header, error) {
	concluded := &header{head: h, state: r.State}
	if r.Validators == nil || e.consistsOf(r.Validators) {
		return concluded, nil
	}
	next, err := e.rules.epoch(e.number+1, r.Validators, crypto.Digest{})
	if err != nil {
		return nil, fmt.Errorf("the application's result for block %d: %w", h.height, err)
	}
	concluded.next = next.validators
	return concluded, nil
}

// confirm compares the application's header with the signed one.
func confirm(own, signed *header) error {
	switch {
	case own.hash() != signed.hash():
		return fmt.Errorf("block %d is %v here, but the validators signed %v: more of them are faulty than is tolerated",
			own.height, own.hash(), signed.hash())
	case own.state == signed.state && own.digest() != signed.digest():
		return otherValidators(own.height)
	}
	return confirmState(own.height, own.state, signed.state)
}

func otherValidators(height Height) error {
	return fmt.Errorf("%w at height %d: it names other validators than they signed", ErrDiverged, height)
}

func confirmState(height Height, own, signed crypto.Digest) error {
	if own != signed {
		return fmt.Errorf("%w at height %d: its state hash is %v, but they signed %v", ErrDiverged, height, own, signed)
	}
	return nil
}

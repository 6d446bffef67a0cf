package format

import (
	"fmt"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A Result mirrors chain.Result.
type Result struct {
	State      crypto.Digest
	Validators []Validator
	Outcomes   []Outcome
}

// Conclude returns the header, still unsigned, that a block of e gets from its result and its receipts.
func (e *Epoch) Conclude(h Head, r Result, receipts Receipts) (*Header, error) {
	concluded := &Header{Head: h, State: r.State}
	if h.Format == Format2 {
		concluded.Receipts = receipts.Summary()
	}
	if r.Validators == nil || e.ConsistsOf(r.Validators) {
		return concluded, nil
	}
	next, err := e.Rules.Epoch(e.Number+1, r.Validators, crypto.Digest{})
	if err != nil {
		return nil, fmt.Errorf("the application's result for block %d: %w", h.Height, err)
	}
	concluded.Next = next.Validators
	return concluded, nil
}

// Confirm returns an error unless the application's own header is the signed one.
func Confirm(own, signed *Header) error {
	if own.Hash() != signed.Hash() {
		return fmt.Errorf("block %d is %v here, but the validators signed %v: more of them are faulty than is tolerated",
			own.Height, own.Hash(), signed.Hash())
	}
	if err := ConfirmState(own.State, signed); err != nil {
		return err
	}
	if err := ConfirmReceipts(own.Receipts, signed); err != nil {
		return err
	}
	if own.Digest() != signed.Digest() {
		return otherValidators(own.Height)
	}
	return nil
}

// ConfirmState returns an [ErrDiverged] unless the application's state hash is the signed one.
func ConfirmState(own crypto.Digest, signed *Header) error {
	if own != signed.State {
		return fmt.Errorf("%w at height %d: its state hash is %v, but they signed %v", ErrDiverged, signed.Height, own, signed.State)
	}
	return nil
}

// ConfirmReceipts returns an [ErrDiverged] unless the application's receipts are the signed ones.
func ConfirmReceipts(own Summary, signed *Header) error {
	if own != signed.Receipts {
		return fmt.Errorf("%w at height %d: its Result.Outcomes are not those that they signed; Last must return them too", ErrDiverged, signed.Height)
	}
	return nil
}

// ConfirmSnapshot is [Confirm] for an application that has a result, but has not seen the block.
func ConfirmSnapshot(own Result, signed *Entry) error {
	if err := ConfirmState(own.State, signed.Header); err != nil {
		return err
	}
	if own.Validators != nil && !signed.Beyond.Epoch.ConsistsOf(own.Validators) {
		return otherValidators(signed.Height)
	}
	return nil
}

func otherValidators(height Height) error {
	return fmt.Errorf("%w at height %d: it names other validators than they signed", ErrDiverged, height)
}

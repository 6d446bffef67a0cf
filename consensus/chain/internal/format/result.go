package format

import (
	"fmt"
	"math"
	"slices"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A Result mirrors chain.Result.
type Result struct {
	State      crypto.Digest
	Validators []Validator
	Settings   *Settings
	Outcomes   []Outcome
}

// Conclude returns the header, still unsigned, that a block of e gets from its result and its receipts.
// It takes the changes that were pending before the block.
func (e *Epoch) Conclude(h Head, pending Changes, r Result, receipts Receipts) (*Header, error) {
	concluded := &Header{Head: h, State: r.State}
	if h.Format == Format2 {
		concluded.Receipts = receipts.Summary()
	}
	if err := e.succeed(concluded, pending, r); err != nil {
		return nil, fmt.Errorf("the application's result for block %d: %w", h.Height, err)
	}
	return concluded, nil
}

// succeed sets the fields of a header that say what comes after e: Next and Amendment, or else Pending. New settings
// end the epoch at once. New validators end it once it has lasted for EpochLength, or at once in the first format.
func (e *Epoch) succeed(h *Header, pending Changes, r Result) error {
	newest := e.Changed(pending)
	unchecked := r.Validators != nil && !slices.Equal(Sorted(r.Validators), newest)
	if unchecked {
		newest = r.Validators
	}
	rules := e.Rules
	if r.Settings != nil {
		amended, err := rules.Amend(*r.Settings, newest, h.Height)
		if err != nil {
			return err
		}
		rules = amended
	}
	if unchecked || rules != e.Rules {
		if err := e.CheckSuccessor(rules, newest); err != nil {
			return err
		}
	}
	pending = e.changesTo(newest)
	oldEnough := h.Format == Format1 || h.Time-e.Began >= dag.Time(e.Rules.EpochLength)
	if rules != e.Rules || (pending != nil && oldEnough) {
		h.Next = Sorted(newest)
		h.Amendment = rules.amendment
		return nil
	}
	h.Pending = pending
	return nil
}

// CheckSuccessor returns an error unless an epoch with some rules and validators can follow e.
func (e *Epoch) CheckSuccessor(rules *Rules, validators []Validator) error {
	if rules == e.Rules && e.onlyRestaked(validators) {
		return nil
	}
	_, err := rules.Epoch(e.Number+1, validators, crypto.Digest{})
	if err != nil && rules != e.Rules {
		return fmt.Errorf("%w: %w", ErrBadSettings, err)
	}
	return err
}

// onlyRestaked reports whether the given validators differ from those of e only in their stakes, and in a way that is
// always valid. That is the usual change, and recognizing it spares the checks of the keys, which take milliseconds in
// a large committee.
func (e *Epoch) onlyRestaked(validators []Validator) bool {
	if len(validators) != len(e.Validators) || e.Rules.Params.Budget != nil {
		return false
	}
	var total dag.Stake
	for i, v := range Sorted(validators) {
		old := e.Validators[i]
		if v.Key != old.Key || v.Addr != old.Addr || v.Stake == 0 || v.Stake > math.MaxUint64-total {
			return false
		}
		total += v.Stake
	}
	return true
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
		return otherSuccessor(own.Height)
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
	next := signed.Beyond.Epoch
	newest := next.Changed(signed.Pending)
	if own.Validators != nil && !slices.Equal(Sorted(own.Validators), newest) {
		return otherSuccessor(signed.Height)
	}
	if own.Settings == nil {
		return nil
	}
	rules, err := next.Rules.Amend(*own.Settings, newest, signed.Height)
	if err != nil || rules != next.Rules {
		return otherSuccessor(signed.Height)
	}
	return nil
}

func otherSuccessor(height Height) error {
	return fmt.Errorf("%w at height %d: it names other validators than they signed, or other settings", ErrDiverged, height)
}

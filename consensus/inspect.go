package consensus

import (
	"errors"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/journal"
)

// An Inspection sums up a validator's storage.
type Inspection struct {
	// Self is the validator that wrote the log, and Round is the last round that it signed.
	Self  dag.Author
	Round dag.Round
	// First and Last are the first and the last commit in the log. First is 0 if there is none.
	First, Last Index
	// Blocks, Transactions and Bytes count all that is stored, whether or not it is committed.
	Blocks, Transactions, Bytes uint64
	// Evidence is what [Core.Evidence] would return.
	Evidence []dag.Equivocation
}

// Inspect checks every record and signature in the storage of a stopped validator, and checks that
// a Core could start from it. It changes nothing, and needs no private key.
func Inspect(committee *dag.Committee, storage Storage) (Inspection, error) {
	if err := errors.Join(checkCommittee(committee), required("the storage", storage)); err != nil {
		return Inspection{}, fmt.Errorf("consensus: %w", err)
	}
	a, err := journal.New(committee, storage, 0).Audit()
	if err != nil {
		return Inspection{}, fmt.Errorf("consensus: inspecting the storage: %w", err)
	}
	return Inspection{
		Self:         a.Self,
		Round:        a.Engine.Signed(),
		First:        Index(a.First),
		Last:         Index(a.Last),
		Blocks:       a.Blocks,
		Transactions: a.Transactions,
		Bytes:        a.Bytes,
		Evidence:     a.Engine.Evidence(),
	}, nil
}

package format

import (
	"maps"
	"slices"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

// Changes say how the validators that the application has named last differ from the validators of the epoch. They wait
// for the end of the epoch, and ascend by key. A validator that leaves is listed with its key alone, which is
// unambiguous since no validator has a stake of 0.
type Changes []Validator

// changesTo returns the changes that turn the validators of e into the given validators, or nil if they are the same.
func (e *Epoch) changesTo(validators []Validator) Changes {
	unmatched := byKey(e.Validators)
	var changes []Validator
	for _, v := range validators {
		if unmatched[v.Key] != v {
			changes = append(changes, v)
		}
		delete(unmatched, v.Key)
	}
	for key := range unmatched {
		changes = append(changes, Validator{Key: key})
	}
	return Sorted(changes)
}

// Changed returns the validators of e with the changes applied, ordered by key.
func (e *Epoch) Changed(changes Changes) []Validator {
	if len(changes) == 0 {
		return e.Validators
	}
	validators := byKey(e.Validators)
	for _, v := range changes {
		if v.Stake == 0 {
			delete(validators, v.Key)
		} else {
			validators[v.Key] = v
		}
	}
	return Sorted(slices.Collect(maps.Values(validators)))
}

func byKey(validators []Validator) map[crypto.PublicKey]Validator {
	set := make(map[crypto.PublicKey]Validator, len(validators))
	for _, v := range validators {
		set[v.Key] = v
	}
	return set
}

// ChangesOf returns the changes of validators in a header of e, whether they are still pending or take effect with that
// header.
func (e *Epoch) ChangesOf(h *Header) Changes {
	if h.Next == nil {
		return h.Pending
	}
	return e.changesTo(h.Next)
}

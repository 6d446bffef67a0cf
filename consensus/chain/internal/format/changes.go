package format

import (
	"maps"
	"slices"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

// Changes are how the application's newest validators differ from those of the epoch, while they wait for its end.
// They ascend by key. One that leaves has a key alone, since no validator has a stake of 0.
type Changes []Validator

// changesTo returns the changes that lead to some validators, or nil if the epoch has just these.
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

// Changed returns the validators that some changes lead to, ordered by key.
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

// ChangesOf returns the changes that a header of e has, whether they are pending or take effect.
func (e *Epoch) ChangesOf(h *Header) Changes {
	if h.Next == nil {
		return h.Pending
	}
	return e.changesTo(h.Next)
}

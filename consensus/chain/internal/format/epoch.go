package format

import (
	"bytes"
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A Validator mirrors chain.Validator.
type Validator struct {
	Key   crypto.PublicKey
	Stake dag.Stake
	Addr  string
}

// An Epoch has the validators and the settings of one epoch. It is immutable.
type Epoch struct {
	Rules  *Rules
	Number uint64
	// Validators ascend by key, so a dag.Author is an index into them.
	Validators []Validator
	Committee  *dag.Committee
	// Origin is the digest of the header that ended the epoch before, or the genesis id. It is
	// zero if the epoch is known only from a trusted header.
	Origin crypto.Digest
	// Began is the time of the header that ended the epoch before, or 0.
	Began dag.Time

	keys batchKeys
}

// Epoch returns an epoch of the chain, or an [ErrBadValidators] if none can start with the validators.
func (r *Rules) Epoch(number uint64, validators []Validator, origin crypto.Digest) (*Epoch, error) {
	e := &Epoch{Rules: r, Number: number, Validators: Sorted(validators), Origin: origin}
	if err := e.enroll(validators); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrBadValidators, err)
	}
	return e, nil
}

// enroll checks the validators, and makes their committee.
func (e *Epoch) enroll(given []Validator) error {
	r := e.Rules
	for _, v := range e.Validators {
		if len(v.Addr) > maxAddrBytes || !utf8.ValidString(v.Addr) {
			return fmt.Errorf("the address of %v is not UTF-8 of at most %d bytes", v.Key, maxAddrBytes)
		}
		if formOf(v.Addr) < r.form {
			return fmt.Errorf("the address of %v is %q, not host:port", v.Key, v.Addr)
		}
	}
	committee, err := committeeOf(given, r.coreParams(e.Number))
	if err != nil {
		return err
	}
	e.Committee = committee
	return e.checkRoom()
}

// checkRoom returns an error unless a block has room for the least share of every validator. A block may outgrow
// Genesis.MaxBlockBytes only for the validators beyond mostSharers, and may never exceed maxBlockBytes.
func (e *Epoch) checkRoom() error {
	r := e.Rules
	size := len(e.Validators)
	if r.MaxBlockBytes/min(size, mostSharers) < r.leastShare() {
		return fmt.Errorf("%s.MaxBlockBytes (%d) has no room for two transactions of Params.MaxTransactionBytes (%d) from each of %d validators",
			r.structName(), r.MaxBlockBytes, r.Params.MaxTransactionBytes, min(size, mostSharers))
	}
	if maxBlockBytes/size < r.leastShare() {
		return fmt.Errorf("the largest block of any chain (%d bytes) has no room for two transactions of Params.MaxTransactionBytes (%d) from each of %d validators",
			maxBlockBytes, r.Params.MaxTransactionBytes, size)
	}
	return nil
}

// Share returns what one validator's transactions may cost in a block.
func (e *Epoch) Share() int { return e.BlockBytes() / len(e.Validators) }

// BlockBytes returns what all the transactions of a block may cost.
func (e *Epoch) BlockBytes() int {
	return max(e.Rules.MaxBlockBytes, len(e.Validators)*e.Rules.leastShare())
}

// Threshold returns the stake that must sign a header. Any two sets of signers with that stake have an honest validator
// in common, so applications that disagree halt the chain and do not fork it. The threshold is at most a quorum.
func (e *Epoch) Threshold() dag.Stake {
	byzantine := e.Committee.Budget().Byzantine
	return byzantine + (e.Committee.TotalStake()-byzantine)/2 + 1
}

// ConsistsOf reports whether the epoch has just these validators, in any order.
func (e *Epoch) ConsistsOf(validators []Validator) bool {
	return slices.Equal(e.Validators, Sorted(validators))
}

// Has reports whether a key is that of a validator of the epoch.
func (e *Epoch) Has(key crypto.PublicKey) bool {
	_, member := e.Committee.Author(key)
	return member
}

// Sorted returns a copy of validators that ascends by key.
func Sorted(validators []Validator) []Validator {
	return slices.SortedFunc(slices.Values(validators), func(a, b Validator) int {
		return bytes.Compare(a.Key[:], b.Key[:])
	})
}

// committeeOf returns the committee of some validators, ordered by key. An error refers to the validators by their
// positions in the given order, which is the order that the user knows.
func committeeOf(validators []Validator, params dag.Params) (*dag.Committee, error) {
	committee, err := dag.NewCommittee(members(Sorted(validators)), params)
	if err != nil {
		_, err = dag.NewCommittee(members(validators), params)
		return nil, err
	}
	return committee, nil
}

func members(validators []Validator) []dag.Member {
	var list []dag.Member
	for _, v := range validators {
		list = append(list, dag.Member{Key: v.Key, Stake: v.Stake})
	}
	return list
}

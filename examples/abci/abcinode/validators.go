package abcinode

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/crypto/merkle"
	cmt "github.com/cometbft/cometbft/types"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A Validator is a key and its voting power.
type Validator struct {
	Key   crypto.PublicKey `json:"key"`
	Power int64            `json:"power"`
}

func (v Validator) address() []byte { return ed25519.PubKey(v.Key[:]).Address() }

func (v Validator) toABCI() abci.Validator {
	return abci.Validator{Address: v.address(), Power: v.Power}
}

// A validatorSet is in ABCI's order: by falling power, and then by address. It is immutable.
type validatorSet []Validator

func newValidatorSet(validators []Validator) (validatorSet, error) {
	if len(validators) == 0 {
		return nil, errors.New("there is no validator")
	}
	room := cmt.MaxTotalVotingPower
	for _, v := range validators {
		if v.Power <= 0 {
			return nil, fmt.Errorf("validator %v has power %d", v.Key, v.Power)
		}
		room -= v.Power
		if room < 0 {
			return nil, fmt.Errorf("the total power exceeds %d", cmt.MaxTotalVotingPower)
		}
	}
	return slices.SortedFunc(slices.Values(validators), func(a, b Validator) int {
		return cmp.Or(cmp.Compare(b.Power, a.Power), bytes.Compare(a.address(), b.address()))
	}), nil
}

// update returns the set after updates, by the rules of the specification.
func (s validatorSet) update(updates []abci.ValidatorUpdate) (validatorSet, error) {
	powers := make(map[crypto.PublicKey]int64)
	updated := make(map[crypto.PublicKey]bool)
	for _, v := range s {
		powers[v.Key] = v.Power
	}
	for i, u := range updates {
		raw := u.PubKey.GetEd25519()
		if len(raw) != ed25519.PubKeySize {
			return nil, fmt.Errorf("update %d has no Ed25519 key, and no other kind can sign here", i)
		}
		key := crypto.PublicKey(raw)
		if updated[key] {
			return nil, fmt.Errorf("validator %v is updated twice", key)
		}
		if u.Power == 0 && powers[key] == 0 {
			return nil, fmt.Errorf("%v is removed, but is no validator", key)
		}
		updated[key] = true
		powers[key] = u.Power
	}
	var list []Validator
	for key, power := range powers {
		if power != 0 {
			list = append(list, Validator{key, power})
		}
	}
	return newValidatorSet(list)
}

// toChain gives each validator its key as its address. Nodes must agree on addresses, and ABCI carries
// none, so each resolves the key for itself.
func (s validatorSet) toChain() (list []chain.Validator) {
	for _, v := range s {
		list = append(list, chain.Validator{Key: v.Key, Stake: dag.Stake(v.Power), Addr: v.Key.String()})
	}
	return list
}

func (s validatorSet) toUpdates() (list []abci.ValidatorUpdate) {
	for _, v := range s {
		list = append(list, abci.Ed25519ValidatorUpdate(v.Key[:], v.Power))
	}
	return list
}

// hash is what CometBFT computes for the same validators.
func (s validatorSet) hash() []byte {
	leaves := make([][]byte, len(s))
	for i, v := range s {
		leaves[i] = cmt.NewValidator(ed25519.PubKey(v.Key[:]), v.Power).Bytes()
	}
	return merkle.HashFromByteSlices(leaves)
}

func (s validatorSet) power() (total int64) {
	for _, v := range s {
		total += v.Power
	}
	return total
}

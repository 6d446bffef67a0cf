package abcinode

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtcrypto "github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtencoding "github.com/cometbft/cometbft/crypto/encoding"
	"github.com/cometbft/cometbft/crypto/merkle"
	cmt "github.com/cometbft/cometbft/types"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A Validator is a key and its voting power.
type Validator struct {
	Key   crypto.PublicKey `json:"key"`
	Power int64            `json:"power"`
}

// A member is a validator as the application knows it. Its key may be one that cannot sign here: see seats.go.
type member struct {
	key     cmtcrypto.PubKey
	address string
	power   int64
}

func newMember(key cmtcrypto.PubKey, power int64) member {
	return member{key: key, address: string(key.Address()), power: power}
}

func (v Validator) member() member { return newMember(ed25519.PubKey(v.Key[:]), v.Power) }

// ed25519 returns the member's key, and whether it is of that kind.
func (m member) ed25519() (crypto.PublicKey, bool) {
	key, ok := m.key.(ed25519.PubKey)
	if !ok {
		return crypto.PublicKey{}, false
	}
	return crypto.PublicKey(key), true
}

func (m member) toABCI() abci.Validator {
	return abci.Validator{Address: []byte(m.address), Power: m.power}
}

// String returns the key in hexadecimal.
func (m member) String() string { return fmt.Sprintf("%.32x", m.key.Bytes()) }

// A validatorSet is in ABCI's order: by falling power, and then by address. It is immutable.
type validatorSet []member

func newValidatorSet(validators []Validator) (validatorSet, error) {
	members := make([]member, len(validators))
	for i, v := range validators {
		members[i] = v.member()
	}
	return orderMembers(members)
}

func orderMembers(members []member) (validatorSet, error) {
	if len(members) == 0 {
		return nil, errors.New("there is no validator")
	}
	room := cmt.MaxTotalVotingPower
	for _, m := range members {
		if m.power <= 0 {
			return nil, fmt.Errorf("validator %v has power %d", m, m.power)
		}
		room -= m.power
		if room < 0 {
			return nil, fmt.Errorf("the total power exceeds %d", cmt.MaxTotalVotingPower)
		}
	}
	return slices.SortedFunc(slices.Values(members), func(a, b member) int {
		return cmp.Or(cmp.Compare(b.power, a.power), cmp.Compare(a.address, b.address))
	}), nil
}

// update returns the set after updates, by the rules of the specification. A new key must be of a kind that params allow.
func (s validatorSet) update(updates []abci.ValidatorUpdate, params cmt.ValidatorParams) (validatorSet, error) {
	members := s.byAddress()
	updated := make(map[string]bool)
	for i, u := range updates {
		key, err := cmtencoding.PubKeyFromProto(u.PubKey)
		if err != nil {
			return nil, fmt.Errorf("update %d has no usable key: %w", i, err)
		}
		m := newMember(key, u.Power)
		_, known := members[m.address]
		switch {
		case updated[m.address]:
			return nil, fmt.Errorf("validator %v is updated twice", m)
		case m.power == 0 && !known:
			return nil, fmt.Errorf("%v is removed, but is no validator", m)
		case m.power == 0:
			delete(members, m.address)
		case !cmt.IsValidPubkeyType(params, key.Type()):
			return nil, fmt.Errorf("update %d has a key of the kind %s, which the consensus parameters do not allow", i, key.Type())
		default:
			members[m.address] = m
		}
		updated[m.address] = true
	}
	return orderMembers(slices.Collect(maps.Values(members)))
}

func (s validatorSet) byAddress() map[string]member {
	members := make(map[string]member, len(s))
	for _, m := range s {
		members[m.address] = m
	}
	return members
}

func (s validatorSet) equal(other validatorSet) bool {
	return slices.EqualFunc(s, other, func(a, b member) bool { return a.address == b.address && a.power == b.power })
}

// sameKeys reports whether two sets differ at most in their powers.
func (s validatorSet) sameKeys(other validatorSet) bool {
	return maps.EqualFunc(s.byAddress(), other.byAddress(), func(_, _ member) bool { return true })
}

func (s validatorSet) has(address []byte) bool {
	return slices.ContainsFunc(s, func(m member) bool { return bytes.Equal([]byte(m.address), address) })
}

// allEd25519 reports whether the first format of the record can hold the set.
func (s validatorSet) allEd25519() bool {
	return !slices.ContainsFunc(s, func(m member) bool { return m.key.Type() != ed25519.KeyType })
}

// toPublic converts a set, which must have only Ed25519 keys.
func (s validatorSet) toPublic() (list []Validator) {
	for _, m := range s {
		key, _ := m.ed25519()
		list = append(list, Validator{Key: key, Power: m.power})
	}
	return list
}

func (s validatorSet) toComet() []*cmt.Validator {
	list := make([]*cmt.Validator, len(s))
	for i, m := range s {
		list[i] = cmt.NewValidator(m.key, m.power)
	}
	return list
}

func (s validatorSet) toUpdates() (list []abci.ValidatorUpdate) {
	for _, v := range s.toComet() {
		list = append(list, cmt.TM2PB.ValidatorUpdate(v))
	}
	return list
}

// hash is what CometBFT computes for the same validators.
func (s validatorSet) hash() []byte {
	leaves := make([][]byte, len(s))
	for i, v := range s.toComet() {
		leaves[i] = v.Bytes()
	}
	return merkle.HashFromByteSlices(leaves)
}

func (s validatorSet) power() (total int64) {
	for _, m := range s {
		total += m.power
	}
	return total
}

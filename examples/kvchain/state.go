package main

import (
	"bytes"
	"encoding/binary"
	"maps"
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// coins is an amount of the chain's money.
type coins uint64

// An account belongs to a public key. A key that is not in the state has the zero account.
type account struct {
	Balance coins
	// Nonce is the number that the owner's next transaction must have.
	Nonce chain.Sequence
}

// A state depends on the genesis and the blocks alone. Each block makes a new one, so a reader needs no lock.
type state struct {
	// Height is that of the last block applied, and Codes are the outcomes of its transactions.
	// They are stored because the node asks for that block's whole result after a restart.
	Height chain.Height
	Codes  []code
	// Roster is the newest set of validators, and Admin is the key that may change it.
	Admin  crypto.PublicKey
	Roster roster
	// The balances never sum to more than 64 bits, so no credit can overflow.
	Accounts map[crypto.PublicKey]account
}

// result is what Apply and Last return. It always names the validators, which is harmless: the node
// starts a new epoch only when they have changed.
func (s state) result() chain.Result {
	result := chain.Result{State: s.hash(), Validators: s.Roster}
	for _, c := range s.Codes {
		result.Outcomes = append(result.Outcomes, chain.Outcome{Code: uint32(c)})
	}
	return result
}

// hash covers every field, so a signed header vouches for a whole snapshot.
func (s state) hash() crypto.Digest {
	out := binary.BigEndian.AppendUint64(nil, uint64(s.Height))
	out = binary.BigEndian.AppendUint32(out, uint32(len(s.Codes)))
	for _, c := range s.Codes {
		out = binary.BigEndian.AppendUint32(out, uint32(c))
	}
	out = append(out, s.Admin[:]...)
	out = s.Roster.append(out)
	byKey := func(a, b crypto.PublicKey) int { return bytes.Compare(a[:], b[:]) }
	for _, key := range slices.SortedFunc(maps.Keys(s.Accounts), byKey) {
		a := s.Accounts[key]
		out = append(out, key[:]...)
		out = binary.BigEndian.AppendUint64(out, uint64(a.Balance))
		out = binary.BigEndian.AppendUint64(out, uint64(a.Nonce))
	}
	return crypto.Hash("kvchain state", out)
}

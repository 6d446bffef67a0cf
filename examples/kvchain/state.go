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

// An account that is not in the state is the zero one.
type account struct {
	Balance coins
	// Nonce is that of the owner's next transaction.
	Nonce chain.Sequence
}

// A state is a function of the genesis and the blocks alone. Once shared it is never modified.
type state struct {
	// Height is that of the last block applied, and Codes are the outcomes of its transactions.
	// They are stored because the node asks for that block's whole result after a restart.
	Height chain.Height
	Codes  []code
	// Admin is the key that may change the Roster.
	Admin  crypto.PublicKey
	Roster roster
	// The balances never sum to more than 64 bits, so no credit can overflow.
	Accounts map[crypto.PublicKey]account
}

// result always names the validators. The node starts an epoch when they differ.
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

package main

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A state is a function of the genesis and the blocks alone. Once shared it is
// never modified.
type state struct {
	// Height is that of the last block applied.
	Height chain.Height
	// Admin is the key that may change the Roster.
	Admin  crypto.PublicKey
	Roster roster
	// The balances never sum to more than 64 bits, so no credit can overflow.
	Accounts map[crypto.PublicKey]account
	// Refused counts the transactions in blocks that broke a rule.
	Refused uint64
}

func firstState(genesis chain.Genesis, admin crypto.PublicKey, balances map[crypto.PublicKey]uint64) (state, error) {
	s := state{Admin: admin, Roster: roster{Validators: genesis.Validators}, Accounts: make(map[crypto.PublicKey]account)}
	var supply uint64
	for key, balance := range balances {
		if balance > math.MaxUint64-supply {
			return state{}, errors.New("the balances sum to more than 64 bits")
		}
		s.Accounts[key] = account{Balance: balance}
		supply += balance
	}
	return s, nil
}

// apply returns the state after the next block, and why it refused what it did.
// It cannot fail: a Byzantine validator may propose anything that passes [check],
// and that must not halt the chain.
func (s state) apply(genesis chain.Genesis, block *chain.Block) (_ state, refusals []error) {
	s.Height = block.Height
	s.Accounts = maps.Clone(s.Accounts)
	for _, proposed := range block.Transactions {
		tx, err := parseTransaction(proposed.Data) // check has verified the signature
		switch {
		case err != nil:
		case tx.transfer != nil:
			err = s.pay(tx.from, *tx.transfer)
		default:
			err = s.appoint(genesis, tx.from, *tx.change)
		}
		if err != nil {
			s.Refused++
			refusals = append(refusals, err)
		}
	}
	return s, refusals
}

func (s *state) pay(from crypto.PublicKey, t transfer) error {
	sender, ok := s.Accounts[from]
	if !ok {
		return fmt.Errorf("%v has no account", from)
	}
	if err := sender.use(t.nonce); err != nil {
		return err
	}
	// An overdraft uses its nonce too, or anyone could replay it once there are funds.
	s.Accounts[from] = sender
	if t.amount == 0 || t.amount > sender.Balance {
		return fmt.Errorf("the amount %d is not from 1 to the balance of %d", t.amount, sender.Balance)
	}
	sender.Balance -= t.amount
	s.Accounts[from] = sender
	recipient := s.Accounts[t.to] // read only now, since it may be the sender
	recipient.Balance += t.amount
	s.Accounts[t.to] = recipient
	return nil
}

func (s *state) appoint(genesis chain.Genesis, from crypto.PublicKey, next roster) error {
	if from != s.Admin {
		return fmt.Errorf("%v may not change the validators", from)
	}
	if next.Number != s.Roster.Number+1 {
		return fmt.Errorf("roster %d does not follow roster %d", next.Number, s.Roster.Number)
	}
	// Validators that cannot start would halt the chain for good.
	if err := genesis.CheckValidators(next.Validators); err != nil {
		return err
	}
	s.Roster = next
	return nil
}

// result always names the validators. The node starts an epoch when they differ.
func (s state) result() chain.Result {
	return chain.Result{State: s.hash(), Validators: s.Roster.Validators}
}

// hash covers every field, so a signed header vouches for a whole snapshot.
func (s state) hash() crypto.Digest {
	out := binary.BigEndian.AppendUint64(nil, uint64(s.Height))
	out = append(out, s.Admin[:]...)
	out = s.Roster.append(out)
	out = binary.BigEndian.AppendUint64(out, s.Refused)
	byKey := func(a, b crypto.PublicKey) int { return bytes.Compare(a[:], b[:]) }
	for _, key := range slices.SortedFunc(maps.Keys(s.Accounts), byKey) {
		a := s.Accounts[key]
		out = append(out, key[:]...)
		for _, field := range []uint64{a.Balance, a.Next, a.Used} {
			out = binary.BigEndian.AppendUint64(out, field)
		}
	}
	return crypto.Hash("kvchain state", out)
}

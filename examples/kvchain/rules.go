package main

import (
	"fmt"
	"maps"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A code is the outcome of a transaction. The validators sign outcomes, so a code's number must never change.
type code uint32

const (
	codeOK        code = 0
	codeUnpaidFee code = 1
	codeOverdraft code = 2
	codeNotAdmin  code = 3
	codeBadRoster code = 4
)

func (c code) String() string {
	switch c {
	case codeOK:
		return "success"
	case codeUnpaidFee:
		return "the balance does not cover the fee"
	case codeOverdraft:
		return "the balance does not cover the amount"
	case codeNotAdmin:
		return "only the admin may change the validators"
	case codeBadRoster:
		return "no epoch can start with these validators"
	}
	return fmt.Sprintf("code %d", uint32(c))
}

// apply returns the state after the next block. It cannot fail: a faulty validator may
// propose anything that passes [checkTransaction], and that must not halt the chain.
func (s state) apply(genesis chain.Genesis, block *chain.Block) state {
	s.Height = block.Height
	s.Accounts = maps.Clone(s.Accounts)
	s.Codes = make([]code, len(block.Transactions))
	for i, proposed := range block.Transactions {
		proposer := block.Validators[proposed.Proposer].Key
		s.Codes[i] = s.execute(genesis, parseChecked(proposed.Data), proposer)
	}
	return s
}

// execute runs one transaction. It need not check the nonce, since the chain delivers only a sender's next
// one. In return it must use up the nonce whatever else happens, even for a sender that had no account.
func (s *state) execute(genesis chain.Genesis, tx transaction, proposer crypto.PublicKey) code {
	sender := s.Accounts[tx.from]
	sender.Nonce++
	s.Accounts[tx.from] = sender

	// The fee comes first, so a transaction that fails pays for its room too.
	if !s.move(tx.from, proposer, tx.fee) {
		return codeUnpaidFee
	}
	if tx.kind == kindChange {
		return s.appoint(genesis, tx)
	}
	if !s.move(tx.from, tx.to, tx.amount) {
		return codeOverdraft
	}
	return codeOK
}

// move transfers coins, and reports whether the payer had enough. If not, it changes nothing.
func (s *state) move(from, to crypto.PublicKey, amount coins) bool {
	payer := s.Accounts[from]
	if amount > payer.Balance {
		return false
	}
	payer.Balance -= amount
	s.Accounts[from] = payer
	payee := s.Accounts[to] // This is read after the write above, since the payee may be the payer.
	payee.Balance += amount
	s.Accounts[to] = payee
	return true
}

// appoint executes a change of validators.
func (s *state) appoint(genesis chain.Genesis, tx transaction) code {
	if tx.from != s.Admin {
		return codeNotAdmin
	}
	// Every node would stop at a set of validators with which no epoch can start.
	if genesis.CheckValidators(tx.roster) != nil {
		return codeBadRoster
	}
	s.Roster = tx.roster
	return codeOK
}

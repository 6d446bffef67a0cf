package main

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

func TestTheHashCoversEveryField(t *testing.T) {
	alice := person("alice").key
	hashes := make(map[crypto.Digest]bool)
	for i, edit := range []func(s *state){
		func(*state) {},
		func(s *state) { s.Height++ },
		func(s *state) { s.Codes = []code{codeOK} },
		func(s *state) { s.Codes = []code{codeOverdraft} },
		func(s *state) { s.Admin = alice },
		func(s *state) { s.Roster[0].Key = alice },
		func(s *state) { s.Roster[0].Stake++ },
		func(s *state) { s.Roster[0].Addr += "0" },
		func(s *state) { s.Accounts[alice] = account{Balance: 1} },
		func(s *state) { s.Accounts[alice] = account{Balance: funds, Nonce: 2} },
		func(s *state) { delete(s.Accounts, alice) },
		func(s *state) { delete(s.Accounts, s.Admin) },
	} {
		s := testOrigin(t).first
		edit(&s)
		require.False(t, hashes[s.hash()], "edit %d", i)
		hashes[s.hash()] = true
	}
}

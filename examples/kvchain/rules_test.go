package main

import (
	"maps"
	"math"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

// applied applies one block. As in any real one, each transaction passes the check and is its sender's next.
func applied(t *testing.T, s state, txs ...[]byte) state {
	accounts := maps.Clone(s.Accounts)
	for _, data := range txs {
		require.NoError(t, checkTransaction(testChain, data))
		tx := parseChecked(data)
		require.Equal(t, accounts[tx.from].Nonce, tx.nonce)
		accounts[tx.from] = account{Nonce: tx.nonce + 1}
	}
	return s.apply(testOrigin(t).genesis, blockAfter(s, txs...))
}

func TestATransferPaysItsRecipientAndItsProposer(t *testing.T) {
	s := applied(t, testOrigin(t).first, transferTx(t, "alice", 0, "bob", 5, 2))
	require.Equal(t, []code{codeOK}, s.Codes)
	require.Equal(t, account{Balance: funds - 7, Nonce: 1}, accountOf(s, "alice"))
	require.Equal(t, account{Balance: 5}, accountOf(s, "bob"))
	require.Equal(t, account{Balance: 2}, accountOf(s, proposer))
}

func TestEveryTransferUsesItsNonceAndPaysItsFeeIfItCan(t *testing.T) {
	for name, c := range map[string]struct {
		to          string
		amount, fee coins
		code        code
		left        coins
	}{
		"all that there is":         {"bob", funds - 1, 1, codeOK, 0},
		"nothing":                   {"bob", 0, 1, codeOK, funds - 1},
		"one coin too many":         {"bob", funds, 1, codeOverdraft, funds - 1},
		"a sum that overflows":      {"bob", math.MaxUint64, 2, codeOverdraft, funds - 2},
		"a fee above the balance":   {"bob", 1, funds + 1, codeUnpaidFee, funds},
		"a fee that overflows":      {"bob", 2, math.MaxUint64, codeUnpaidFee, funds},
		"to oneself":                {"alice", 9, 1, codeOK, funds - 1},
		"to oneself, more than all": {"alice", funds, 1, codeOverdraft, funds - 1},
	} {
		t.Run(name, func(t *testing.T) {
			s := applied(t, testOrigin(t).first, transferTx(t, "alice", 0, c.to, c.amount, c.fee))
			require.Equal(t, []code{c.code}, s.Codes)
			require.Equal(t, account{Balance: c.left, Nonce: 1}, accountOf(s, "alice"))
			require.EqualValues(t, 2*funds, supply(s))
		})
	}
}

func TestASenderWithoutAnAccountUsesItsNonce(t *testing.T) {
	s := applied(t, testOrigin(t).first, transferTx(t, "bob", 0, "carol", 5, 1), transferTx(t, "alice", 0, "bob", 10, 1))
	require.Equal(t, []code{codeUnpaidFee, codeOK}, s.Codes)
	require.Equal(t, account{Balance: 10, Nonce: 1}, accountOf(s, "bob"))
	require.NotContains(t, s.Accounts, person("carol").key)
}

func TestAProposerPaysItsOwnFeeToItself(t *testing.T) {
	s := testOrigin(t).first
	w := person(proposer)
	s.Accounts[w.key] = account{Balance: 5}
	tx, err := w.sign(transfer(person("bob").key, 1, 5))
	require.NoError(t, err)
	require.Equal(t, account{Balance: 4, Nonce: 1}, accountOf(applied(t, s, tx), proposer))
}

func TestTheSupplyCannotOverflow(t *testing.T) {
	balances := map[crypto.PublicKey]coins{person("alice").key: math.MaxUint64 - 1, person("bob").key: 1}
	o, err := newOrigin(testChain, six(), person("admin").key, balances)
	require.NoError(t, err)
	s := applied(t, o.first, transferTx(t, "alice", 0, "bob", math.MaxUint64-2, 1))
	require.Equal(t, account{Balance: math.MaxUint64 - 1}, accountOf(s, "bob"))

	balances[person("carol").key] = 1
	_, err = newOrigin(testChain, six(), person("admin").key, balances)
	require.ErrorContains(t, err, "more than 64 bits")
}

func TestOnlyTheAdminChangesTheValidators(t *testing.T) {
	s := applied(t, testOrigin(t).first, changeTx(t, "alice", 0, reshuffled()))
	require.Equal(t, []code{codeNotAdmin}, s.Codes)
	require.Equal(t, six(), s.Roster)
	require.Equal(t, account{Balance: funds - changeFee, Nonce: 1}, accountOf(s, "alice"))
}

func TestABadRosterFails(t *testing.T) {
	for name, damage := range map[string]func(r roster) roster{
		"no members":           func(roster) roster { return nil },
		"a key twice":          func(r roster) roster { r[1].Key = r[0].Key; return r },
		"a key of small order": func(r roster) roster { r[1].Key = crypto.PublicKey{}; return r },
		"no stake":             func(r roster) roster { r[1].Stake = 0; return r },
		"too much stake":       func(r roster) roster { r[1].Stake = math.MaxUint64; return r },
		"no address":           func(r roster) roster { r[1].Addr = ""; return r },
		"no host":              func(r roster) roster { r[1].Addr = ":7000"; return r },
		"no port":              func(r roster) roster { r[1].Addr = "127.0.0.1:"; return r },
		"port 0":               func(r roster) roster { r[1].Addr = "127.0.0.1:0"; return r },
		"too high a port":      func(r roster) roster { r[1].Addr = "127.0.0.1:65536"; return r },
	} {
		s := applied(t, testOrigin(t).first, changeTx(t, "admin", 0, damage(six())))
		require.Equal(t, []code{codeBadRoster}, s.Codes, name)
		require.Equal(t, six(), s.Roster, name)
	}
}

func TestTheAdminsChangesAndTransfersShareTheirNonces(t *testing.T) {
	s := applied(t, testOrigin(t).first,
		changeTx(t, "admin", 0, six()), // This starts no epoch.
		changeTx(t, "admin", 1, nil),
		changeTx(t, "admin", 2, reshuffled()),
		transferTx(t, "admin", 3, "bob", 5, 1),
	)
	require.Equal(t, []code{codeOK, codeBadRoster, codeOK, codeOK}, s.Codes)
	require.Equal(t, account{Balance: funds - 3*changeFee - 6, Nonce: 4}, accountOf(s, "admin"))
	require.EqualValues(t, reshuffled(), s.result().Validators)
}

func supply(s state) (sum coins) {
	for _, a := range s.Accounts {
		sum += a.Balance
	}
	return sum
}

func FuzzApply(f *testing.F) {
	f.Add(transferTx(f, "alice", 0, "bob", 1, 1))
	f.Add(changeTx(f, "admin", 0, reshuffled()))
	o := testOrigin(f)
	f.Fuzz(func(t *testing.T, data []byte) {
		tx, ok := parse(data)
		if !ok {
			return
		}
		s := o.first.apply(o.genesis, blockAfter(o.first, data))
		require.Equal(t, supply(o.first), supply(s))
		require.EqualValues(t, 1, s.Accounts[tx.from].Nonce)
		require.Equal(t, o.genesis.State, o.first.hash(), "apply modified the state before")
		require.NoError(t, o.genesis.CheckValidators(s.Roster))
	})
}

package main

import (
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

// applied applies one block. Its transactions pass the check, as in any real one.
func applied(t *testing.T, s state, txs ...[]byte) (state, []error) {
	for _, tx := range txs {
		require.NoError(t, check(testChain, tx))
	}
	return s.apply(testGenesis(), blockAfter(s, txs...))
}

func requireRefused(t *testing.T, s state, tx []byte, reason string) state {
	next, refusals := applied(t, s, tx)
	require.Len(t, refusals, 1)
	require.ErrorContains(t, refusals[0], reason)
	require.Equal(t, s.Roster, next.Roster)
	require.Len(t, next.Accounts, len(s.Accounts))
	for key, a := range s.Accounts {
		require.Equal(t, a.Balance, next.Accounts[key].Balance)
	}
	return next
}

func balance(s state, name string) uint64 { return s.Accounts[person(name).key].Balance }

func TestCheckRefusesAnyDamageAndAnotherChain(t *testing.T) {
	for _, tx := range [][]byte{transferTx(t, "alice", 0, "bob", 1), changeTx(t, "admin", rosterOf(1, 1))} {
		require.NoError(t, check(testChain, tx))
		require.ErrorContains(t, check("other", tx), `for chain "other"`)
		require.Error(t, check(testChain, append(slices.Clone(tx), 0)))
		for i := range tx {
			damaged := slices.Clone(tx)
			damaged[i] ^= 0x80
			require.Error(t, check(testChain, damaged), "byte %d", i)
			require.Error(t, check(testChain, tx[:i]), "%d bytes", i)
		}
	}
}

func TestTransfersPayOnceInAnyOrder(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	s := testState(t)
	for batch := range uint64(2) {
		var txs [][]byte
		for i := range uint64(nonceRange) {
			tx := transferTx(t, "alice", batch*nonceRange+i, "bob", 1)
			txs = append(txs, tx, tx)
		}
		random.Shuffle(len(txs), func(i, j int) { txs[i], txs[j] = txs[j], txs[i] })
		s, _ = applied(t, s, txs...)
	}
	require.Equal(t, account{Balance: funds - 2*nonceRange, Next: 2 * nonceRange}, s.Accounts[person("alice").key])
	require.EqualValues(t, 2*nonceRange, balance(s, "bob"))
	require.EqualValues(t, 2*nonceRange, s.Refused)
}

func TestBadTransfersMoveNothing(t *testing.T) {
	s := testState(t)
	requireRefused(t, s, transferTx(t, "alice", 0, "bob", 0), "the amount 0")
	requireRefused(t, s, transferTx(t, "alice", 0, "bob", math.MaxUint64), "the balance")
	requireRefused(t, s, transferTx(t, "alice", nonceRange, "bob", 1), "too far ahead")
	requireRefused(t, s, transferTx(t, "alice", math.MaxUint64, "bob", 1), "too far ahead")
	requireRefused(t, s, transferTx(t, "bob", 0, "alice", 1), "no account")
}

func TestAnOverdraftCannotBeReplayedOnceThereAreFunds(t *testing.T) {
	s, _ := applied(t, testState(t), transferTx(t, "alice", 0, "bob", 1))
	overdraft := transferTx(t, "bob", 0, "carol", 5)
	s, _ = applied(t, requireRefused(t, s, overdraft, "the balance"), transferTx(t, "alice", 1, "bob", 10))
	requireRefused(t, s, overdraft, "nonce 0 is used")
}

func TestTheSupplyNeitherGrowsNorOverflows(t *testing.T) {
	balances := map[crypto.PublicKey]uint64{person("alice").key: math.MaxUint64 - 1, person("bob").key: 1}
	s, err := firstState(testGenesis(), person("admin").key, balances)
	require.NoError(t, err)
	s, refusals := applied(t, s, transferTx(t, "alice", 0, "alice", 9), transferTx(t, "alice", 1, "bob", math.MaxUint64-1))
	require.Empty(t, refusals)
	require.Equal(t, []uint64{0, math.MaxUint64}, []uint64{balance(s, "alice"), balance(s, "bob")})

	balances[person("carol").key] = 1
	_, err = firstState(testGenesis(), person("admin").key, balances)
	require.ErrorContains(t, err, "more than 64 bits")
}

func TestABadChangeIsRefused(t *testing.T) {
	s := testState(t)
	requireRefused(t, s, changeTx(t, "alice", six(1)), "may not change")
	for reason, damage := range map[string]func(r *roster){
		"roster 0 does not follow": func(r *roster) { r.Number = 0 },
		"roster 2 does not follow": func(r *roster) { r.Number = 2 },
		"0 members":                func(r *roster) { r.Validators = nil },
		"same key":                 func(r *roster) { r.Validators[1].Key = r.Validators[0].Key },
		"small order":              func(r *roster) { r.Validators[1].Key = crypto.PublicKey{} },
		"Stake 0":                  func(r *roster) { r.Validators[1].Stake = 0 },
		"beyond 64 bits":           func(r *roster) { r.Validators[1].Stake = math.MaxUint64 },
		`is "", not`:               func(r *roster) { r.Validators[1].Addr = "" },
		`"127.0.0.1:"`:             func(r *roster) { r.Validators[2].Addr = "127.0.0.1:" },
		`"127.0.0.1:0"`:            func(r *roster) { r.Validators[3].Addr = "127.0.0.1:0" },
		`"127.0.0.1:65536"`:        func(r *roster) { r.Validators[4].Addr = "127.0.0.1:65536" },
		`":7000"`:                  func(r *roster) { r.Validators[5].Addr = ":7000" },
	} {
		next := six(1)
		damage(&next)
		requireRefused(t, s, changeTx(t, "admin", next), reason)
	}
}

func TestAChangeCountsOnceAndSparesTheRestOfItsBlock(t *testing.T) {
	change := changeTx(t, "admin", reshuffled())
	pay := transferTx(t, "alice", 0, "bob", 5)
	s, refusals := applied(t, testState(t), change, changeTx(t, "admin", six(1)), pay)
	require.Len(t, refusals, 1)
	require.Equal(t, reshuffled().Validators, s.result().Validators)
	require.EqualValues(t, 5, balance(s, "bob"))

	// Neither counts again in a later block.
	requireRefused(t, s, change, "does not follow")
	requireRefused(t, s, pay, "nonce 0 is used")
}

func TestAChangeToTheSameValidatorsCannotBeReplayed(t *testing.T) {
	same := changeTx(t, "admin", six(1))
	s, refusals := applied(t, testState(t), same)
	require.Empty(t, refusals)
	requireRefused(t, s, same, "does not follow")
}

func TestTheHashCoversEveryField(t *testing.T) {
	alice := person("alice").key
	hashes := map[crypto.Digest]bool{testState(t).hash(): true}
	for i, edit := range []func(s *state){
		func(s *state) { s.Admin = alice },
		func(s *state) { s.Roster.Number++ },
		func(s *state) { s.Roster.Validators[0].Key = alice },
		func(s *state) { s.Roster.Validators[0].Stake++ },
		func(s *state) { s.Roster.Validators[0].Addr += "0" },
		func(s *state) { s.Height++ },
		func(s *state) { s.Refused++ },
		func(s *state) { s.Accounts[alice] = account{Balance: 1} },
		func(s *state) { s.Accounts[alice] = account{Balance: funds, Next: 2} },
		func(s *state) { s.Accounts[alice] = account{Balance: funds, Used: 2} },
		func(s *state) { s.Accounts = map[crypto.PublicKey]account{s.Admin: {Balance: funds}} },
	} {
		s := testState(t)
		edit(&s)
		require.False(t, hashes[s.hash()], "edit %d", i)
		hashes[s.hash()] = true
	}
}

func FuzzApply(f *testing.F) {
	f.Add(transferTx(f, "alice", 0, "bob", 1))
	f.Add(changeTx(f, "admin", reshuffled()))
	first := testState(f)
	accounts := maps.Clone(first.Accounts)
	f.Fuzz(func(t *testing.T, tx []byte) {
		s, _ := first.apply(testGenesis(), blockAfter(first, tx))
		var supply uint64
		for _, a := range s.Accounts {
			supply += a.Balance
		}
		require.EqualValues(t, funds, supply)
		require.Equal(t, accounts, first.Accounts, "apply modified the state before")
		require.NoError(t, testGenesis().CheckValidators(s.result().Validators))
	})
}

package main

import (
	"crypto/ed25519"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

const (
	testChain = "test"
	funds     = 1_000_000
)

// person returns the same keys for the same name.
func person(name any) *wallet {
	seed := crypto.Hash("kvchain test", fmt.Append(nil, name))
	private := ed25519.NewKeyFromSeed(seed[:])
	return &wallet{chainName: testChain, signer: private, key: crypto.PublicKey(private.Public().(ed25519.PublicKey))}
}

// rosterOf gives validator i the stake stakes[i], and leaves it out for 0.
func rosterOf(stakes ...dag.Stake) roster {
	var r roster
	for i, stake := range stakes {
		if stake > 0 {
			r = append(r, chain.Validator{Key: person(i).key, Stake: stake, Addr: fmt.Sprint("127.0.0.1:", 7000+i)})
		}
	}
	return r
}

func six() roster { return rosterOf(10, 10, 10, 10, 10, 10) }

// reshuffled has validator 5 leave, 6 join, and 0 gain stake.
func reshuffled() roster { return rosterOf(12, 10, 10, 10, 10, 0, 10) }

// originOf gives funds to Alice and to the admin.
func originOf(t testing.TB, validators roster) origin {
	admin := person("admin").key
	o, err := newOrigin(testChain, validators, admin, map[crypto.PublicKey]coins{person("alice").key: funds, admin: funds})
	require.NoError(t, err)
	return o
}

func testOrigin(t testing.TB) origin { return originOf(t, six()) }

func signed(t testing.TB, from string, nonce chain.Sequence, tx transaction) []byte {
	w := person(from)
	w.nonce = nonce
	data, err := w.sign(tx)
	require.NoError(t, err)
	return data
}

func transferTx(t testing.TB, from string, nonce chain.Sequence, to string, amount, fee coins) []byte {
	return signed(t, from, nonce, transfer(person(to).key, amount, fee))
}

const changeFee = 10

func changeTx(t testing.TB, from string, nonce chain.Sequence, next roster) []byte {
	return signed(t, from, nonce, change(next, changeFee))
}

// proposer is the validator that has proposed every transaction of [blockAfter].
const proposer = 2

// blockAfter returns the next block of s, with the fields that the rules read.
func blockAfter(s state, txs ...[]byte) *chain.Block {
	block := &chain.Block{Height: s.Height + 1, Validators: six()}
	for _, tx := range txs {
		block.Transactions = append(block.Transactions, chain.Transaction{Proposer: proposer, Data: tx})
	}
	return block
}

func accountOf(s state, name any) account { return s.Accounts[person(name).key] }

// soleValidator returns a host that does not run yet, and the origin of a chain that has no other.
func soleValidator(t *testing.T) (*host, origin) {
	h, err := newHost("A", t.TempDir())
	require.NoError(t, err)
	require.NoError(t, h.equip())
	t.Cleanup(func() { require.NoError(t, h.close()) })
	return h, originOf(t, roster{h.validator(1)})
}

func start(t *testing.T, h *host, o origin) {
	require.NoError(t, h.open(o))
	h.run(func(err error) { t.Error(err) })
}

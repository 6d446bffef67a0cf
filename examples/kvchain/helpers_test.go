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
	return &wallet{chain: testChain, signer: private, key: crypto.PublicKey(private.Public().(ed25519.PublicKey))}
}

// rosterOf gives validator i the stake stakes[i], and leaves it out for 0.
func rosterOf(number uint64, stakes ...dag.Stake) roster {
	r := roster{Number: number}
	for i, stake := range stakes {
		if stake > 0 {
			r.Validators = append(r.Validators, chain.Validator{
				Key:   person(i).key,
				Stake: stake,
				Addr:  fmt.Sprint("127.0.0.1:", 7000+i),
			})
		}
	}
	return r
}

func six(number uint64) roster { return rosterOf(number, 10, 10, 10, 10, 10, 10) }

// reshuffled has validator 5 leave, 6 join, and 0 gain stake.
func reshuffled() roster { return rosterOf(1, 12, 10, 10, 10, 10, 0, 10) }

func testGenesis() chain.Genesis { return newGenesis(testChain, six(0).Validators) }

func testState(t testing.TB) state {
	s, err := firstState(testGenesis(), person("admin").key, map[crypto.PublicKey]uint64{person("alice").key: funds})
	require.NoError(t, err)
	return s
}

func transferTx(t testing.TB, from string, nonce uint64, to string, amount uint64) []byte {
	tx, err := signTransfer(testChain, person(from).signer, transfer{nonce, person(to).key, amount})
	require.NoError(t, err)
	return tx
}

func changeTx(t testing.TB, from string, next roster) []byte {
	tx, err := signChange(testChain, person(from).signer, next)
	require.NoError(t, err)
	return tx
}

// blockAfter returns the next block of s, with the fields that the rules read.
func blockAfter(s state, txs ...[]byte) *chain.Block {
	block := &chain.Block{Height: s.Height + 1}
	for _, tx := range txs {
		block.Transactions = append(block.Transactions, chain.Transaction{Data: tx})
	}
	return block
}

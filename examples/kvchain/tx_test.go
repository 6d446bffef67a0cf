package main

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestCheckRefusesAnyDamageAndAnotherChain(t *testing.T) {
	for _, tx := range [][]byte{transferTx(t, "alice", 0, "bob", 1, 1), changeTx(t, "admin", 0, rosterOf(1))} {
		require.NoError(t, checkTransaction(testChain, tx))
		require.ErrorContains(t, checkTransaction("other", tx), `for chain "other"`)
		require.Error(t, checkTransaction(testChain, append(slices.Clone(tx), 0)))
		for i := range tx {
			damaged := slices.Clone(tx)
			damaged[i] ^= 0x80
			require.Error(t, checkTransaction(testChain, damaged), "byte %d", i)
			require.Error(t, checkTransaction(testChain, tx[:i]), "%d bytes", i)
		}
	}
}

func TestCheckDemandsACoinForEachUnitOfWeight(t *testing.T) {
	require.ErrorContains(t, checkTransaction(testChain, transferTx(t, "alice", 0, "bob", 1, 0)), "at least 1")
	require.ErrorContains(t, checkTransaction(testChain, signed(t, "admin", 0, change(six(), 9))), "at least 10")
}

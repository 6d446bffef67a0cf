package main

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
)

func TestAFailureKeepsItsReceiptAndItsNonceOverARestart(t *testing.T) {
	h, o := soleValidator(t)
	start(t, h, o)
	// The last of these blocks is stored, so its outcomes come from Last and not from a replay.
	alice := person("alice")
	var tx []byte
	for range saveInterval {
		var err error
		tx, err = alice.sign(change(six(), changeFee))
		require.NoError(t, err)
		_, err = settle(t.Context(), h.node, tx)
		require.ErrorContains(t, err, codeNotAdmin.String())
	}
	h.stop()
	start(t, h, o)

	receipt, err := settle(t.Context(), h.node, tx)
	require.ErrorContains(t, err, codeNotAdmin.String())
	require.EqualValues(t, saveInterval, receipt.Height)
	_, err = settle(t.Context(), h.node, transferTx(t, "alice", alice.nonce-1, "bob", 1, 1))
	require.ErrorIs(t, err, consensus.ErrInvalidTransaction)
	_, err = settle(t.Context(), h.node, transferTx(t, "alice", alice.nonce, "bob", 1, 1))
	require.NoError(t, err)
}

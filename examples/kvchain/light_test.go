package main

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestTheLightClientProvesOnlyWhatIsTrue(t *testing.T) {
	h, o := soleValidator(t)
	start(t, h, o)
	tx := transferTx(t, "alice", 0, "bob", 1, 1)
	receipt, err := settle(t.Context(), h.node, tx)
	require.NoError(t, err)

	client, err := newLightClient(o.genesis, h.node)
	require.NoError(t, err)
	_, err = client.proveReceipt(t.Context(), receipt, tx)
	require.NoError(t, err)
	_, err = client.proveReceipt(t.Context(), receipt, transferTx(t, "alice", 0, "bob", 2, 1))
	require.ErrorContains(t, err, "does not have")
	for _, index := range []int{-1, 1} {
		receipt.Index = index
		_, err = client.proveReceipt(t.Context(), receipt, tx)
		require.ErrorContains(t, err, "does not have")
	}

	s := h.app.state()
	require.NoError(t, client.proveState(t.Context(), s))
	s.Admin = person("eve").key
	require.ErrorContains(t, client.proveState(t.Context(), s), "the validators signed")
}

package main

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
)

func TestTheLightClientProvesOnlyWhatIsTrue(t *testing.T) {
	h, o := soleValidator(t)
	start(t, h, o)
	tx := transferTx(t, "alice", 0, "bob", 1, 1)
	receipt, err := settle(t.Context(), h.node, tx)
	require.NoError(t, err)

	client, err := newLightClient(o.genesis, h.node)
	require.NoError(t, err)
	proven, err := client.proveSuccess(t.Context(), tx)
	require.NoError(t, err)
	require.Equal(t, receipt, proven)
	_, err = client.proveSuccess(t.Context(), transferTx(t, "alice", 0, "bob", 2, 1))
	require.ErrorIs(t, err, chain.ErrNoProof)

	forbidden := changeTx(t, "alice", 1, six())
	require.NoError(t, h.node.Submit(t.Context(), forbidden))
	_, err = client.proveSuccess(t.Context(), forbidden)
	require.ErrorContains(t, err, codeNotAdmin.String())

	s := h.app.state()
	require.NoError(t, client.proveState(t.Context(), s))
	s.Admin = person("eve").key
	require.ErrorContains(t, client.proveState(t.Context(), s), "the validators signed")
}

package main

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
)

func TestTheLightClientProvesOnlyWhatIsTrue(t *testing.T) {
	h, err := newHost("A", t.TempDir())
	require.NoError(t, err)
	require.NoError(t, h.equip())
	defer func() { require.NoError(t, h.close()) }()
	genesis := newGenesis(testChain, []chain.Validator{h.validator(1)})
	first := testState(t)
	first.Roster.Validators = genesis.Validators
	require.NoError(t, h.open(genesis, first))
	h.run(func(err error) { t.Error(err) })

	tx := transferTx(t, "alice", 0, "bob", 1)
	height, err := h.node.SubmitWait(t.Context(), tx)
	require.NoError(t, err)
	client, err := newLightClient(genesis, h.node)
	require.NoError(t, err)
	_, err = client.proveTransaction(t.Context(), height, tx)
	require.NoError(t, err)
	_, err = client.proveTransaction(t.Context(), height, transferTx(t, "alice", 0, "bob", 2))
	require.ErrorContains(t, err, "does not have")

	s := h.app.state()
	require.NoError(t, client.proveState(t.Context(), s))
	s.Admin = person("eve").key
	require.ErrorContains(t, client.proveState(t.Context(), s), "the validators signed")
}

package main

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
)

func TestNextSequenceKnowsTheSenderThatDescribeNames(t *testing.T) {
	app := opened(t, tempFile(t))
	_, err := app.Apply(t.Context(), blockAfter(app.state(), transferTx(t, "alice", 0, "bob", 1, 1)))
	require.NoError(t, err)
	for name, want := range map[string]chain.Sequence{"alice": 1, "bob": 0, "a stranger": 0} {
		traits := app.Describe(transferTx(t, name, 7, "bob", 1, 1))
		require.EqualValues(t, 7, traits.Sequence)
		next, err := app.NextSequence(t.Context(), traits.Sender)
		require.NoError(t, err)
		require.Equal(t, want, next, name)
	}
}

func TestAdmitTakesOnlyWhatTheBalanceCovers(t *testing.T) {
	app := opened(t, tempFile(t))
	_, err := app.Admit(t.Context(), transferTx(t, "alice", 0, "bob", funds-1, 1))
	require.NoError(t, err)
	for name, tx := range map[string][]byte{
		"one coin too many":        transferTx(t, "alice", 0, "bob", funds, 1),
		"an amount that overflows": transferTx(t, "alice", 0, "bob", math.MaxUint64, 2),
		"a fee that overflows":     transferTx(t, "alice", 0, "bob", 2, math.MaxUint64),
		"no account":               transferTx(t, "bob", 0, "alice", 0, 1),
	} {
		_, err := app.Admit(t.Context(), tx)
		require.ErrorContains(t, err, "does not cover", name)
	}
}

func TestThePriorityIsTheFeeForEachUnitOfWeight(t *testing.T) {
	bob := person("bob").key
	require.EqualValues(t, 50, transfer(bob, 1, 50).priority())
	require.EqualValues(t, 5, change(six(), 50).priority())
	require.EqualValues(t, int64(math.MaxInt64), transfer(bob, 1, math.MaxUint64).priority())
}

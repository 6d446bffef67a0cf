package engine

import (
	"io"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// signingHarness has a draft of round 1 with one transaction at the signer.
func signingHarness(t *testing.T) *harness {
	h := newHarness(t, 6)
	for a := range dag.Author(5) {
		h.hear(a+1, wire.Status{Echo: ownNonce, Round: 1})
	}
	h.hung = true
	h.Submit([][]byte{[]byte("tx")})
	h.wait(0)
	require.Len(t, h.drafts, 1)
	return h
}

func TestABlockIsDroppedIfItsTwinTurnsUpWhileItIsSigned(t *testing.T) {
	h := signingHarness(t)
	lost := h.cast.Block(0, h.cast.Genesis())
	h.hear(1, wire.Block{Block: lost})
	h.sign()
	h.hung, h.sent = false, nil
	h.wait(time.Second)
	require.Empty(t, take[wire.Block](h))
	require.Len(t, h.graph.At(1, 0), 1)
	require.Empty(t, h.Evidence())

	h.arrive(h.blocks(h.cast.Genesis(), 1, 2, 3, 4, 5)...)
	require.EqualValues(t, 2, h.last().Ref().Round)
	require.Equal(t, 1, h.last().TransactionCount(), "the transaction stayed queued")
}

func TestABlockIsDroppedIfTheEpochEndsWhileItIsSigned(t *testing.T) {
	h := signingHarness(t)
	h.config.AwaitApplied = true
	left, err := h.End(0)
	require.NoError(t, err)
	require.Len(t, left, 1)
	h.wait(0)
	records := h.log.next
	h.sign()
	h.wait(time.Second)
	require.Equal(t, records, h.log.next)
	require.Empty(t, take[wire.Block](h))
}

func TestADraftThatFailedIsMadeAgainWithAllItsVotes(t *testing.T) {
	h := signingHarness(t)
	h.sign()
	h.arrive(h.blocks(h.cast.Genesis(), 1, 2, 3, 4, 5)...)
	failed := h.drafts[0]
	h.drafts, h.hung = nil, false
	h.BlockSigned(h.clock, nil, io.EOF)
	h.wait(h.settings.Moment())
	require.Len(t, failed.Parents, 6)
	require.Equal(t, failed.Parents, h.last().Parents())
}

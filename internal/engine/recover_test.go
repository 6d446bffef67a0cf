package engine

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// restart recovers from the first records of the log, by replaying from its last mark.
func (h *harness) restart(records int, checkpoint *wire.Checkpoint) {
	h.written = h.written[:records]
	h.Engine = New(h.config)
	at := records - 1
	for ; ; at-- {
		if m, ok := h.written[at].Record.(*wire.Mark); ok {
			require.Zero(h.t, m.Index, "the harness loads no commits")
			require.NoError(h.t, h.Resume(m, wire.Position(at), nil, func(p wire.Position) (wire.Record, error) {
				return h.written[p].Record, nil
			}))
			break
		}
	}
	for _, e := range h.written[at:] {
		require.NoError(h.t, h.Replay(e.Record, len(e.Bytes)))
	}
	require.NoError(h.t, h.Start(h.clock, checkpoint))
	h.wait(0)
}

func withParcel(t *testing.T) *harness {
	h := greeted(t, 6)
	h.Submit([][]byte{[]byte("mine")})
	h.wait(0)
	require.Len(t, h.outbox.Unsettled(), 1)
	return h
}

func TestAProposalWithoutItsBlockCountsForNothing(t *testing.T) {
	h := withParcel(t)
	h.restart(len(h.written)-1, nil)
	h.arrive(h.blocks(h.cast.Genesis(), 1)...)
	h.restart(len(h.written), nil)
	require.Empty(t, h.outbox.Unsettled(), "the peer's block that follows it is not ours")
}

func TestAnOutdatedLogGivesUpItsTransactionsWhereverItCrashes(t *testing.T) {
	for extra := 1; ; extra++ {
		h := withParcel(t)
		first := append(h.blocks(h.cast.Genesis(), 1, 2, 3, 4), h.last())
		h.restart(len(h.written), nil)
		h.arrive(first[:4]...)
		before := len(h.written)
		h.hear(1, wire.Block{Block: h.cast.Block(0, dagtest.Refs(first))}) // from the lost period
		require.EqualValues(t, 1, h.Status().GivenUp)
		if before+extra > len(h.written) {
			return
		}
		h.restart(before+extra, nil)
		require.Empty(t, h.outbox.Unsettled())
	}
}

func TestACheckpointKeepsAnUnsentOwnBlockButGivesUpItsTransactions(t *testing.T) {
	h := withParcel(t)
	state := h.sequencer.Schedule().State()
	leader := h.blocks(h.cast.Genesis(), 1)[0]
	h.restart(len(h.written), &wire.Checkpoint{
		Chain: []wire.Summary{{Index: 1, Blocks: []wire.Delivery{{Ref: leader.Ref()}}}}, ScheduleState: state,
	})
	require.EqualValues(t, 1, h.out.Progress.Committed)
	require.EqualValues(t, 1, h.Status().GivenUp)
	h.hear(2, wire.Status{})
	require.Len(t, h.jobs, 1)
	require.Equal(t, wire.Block{Block: h.last()}, h.written[h.jobs[0].Blocks[0]].Record)
}

package engine

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

const ms = time.Millisecond

func TestAStatusTellsTheLeastSlackSinceTheLastHeartbeat(t *testing.T) {
	h := greeted(t, 6)
	told := func() (slacks []time.Duration) {
		h.sent = nil
		h.wait(h.config.heartbeat())
		for _, s := range h.sent {
			if m, ok := s.message.(wire.Status); ok {
				slacks = append(slacks, m.Slack)
			}
		}
		return slacks
	}
	parents := h.cast.Genesis()
	for _, gap := range []time.Duration{40 * ms, 20 * ms, 30 * ms} {
		blocks := h.blocks(parents, 1, 2, 3, 4, 5)
		h.arrive(blocks[0])
		h.wait(gap - h.config.MinRoundInterval)
		parents = dagtest.Refs(append(blocks, h.last()))
		h.arrive(blocks[1:4]...)
		h.arrive(blocks[4])
	}
	require.Equal(t, []time.Duration{20 * ms, 0, 0, 0, 0}, told())
	require.Equal(t, make([]time.Duration, 5), told(), "there has been no round since")
}

// holdAfterClaims runs rounds in which the peers' blocks come 200 ms after the own
// one, and returns how long the last own block was held. Peers without a claim send no status.
func holdAfterClaims(t *testing.T, claims ...time.Duration) (hold time.Duration) {
	h := greeted(t, 6)
	h.Submit([][]byte{{1}})
	h.wait(0)
	parents := h.cast.Genesis()
	for range 60 {
		for i, claim := range claims {
			h.hear(dag.Author(i+1), wire.Status{Slack: claim, Accepted: h.gate.Signed()})
		}
		h.wait(200 * ms)
		blocks, made := h.blocks(parents, 1, 2, 3, 4, 5), len(h.made)
		parents = dagtest.Refs(append(blocks, h.last()))
		for _, b := range blocks {
			h.hear(b.Ref().Author, wire.Block{Block: b})
		}
		for hold = 0; len(h.made) == made; hold += ms {
			require.Less(t, hold, time.Second)
			h.wait(ms)
		}
	}
	return hold
}

func TestABlockIsHeldForTheLeastSlackThatAnyoneClaims(t *testing.T) {
	const huge = math.MaxInt64
	require.Equal(t, 20*ms, holdAfterClaims(t, huge, 22*ms, 90*ms, huge, huge))
	require.Equal(t, 20*ms, holdAfterClaims(t, huge, 22*ms, huge, huge), "a silent peer does not count")
	require.Equal(t, 63*ms, holdAfterClaims(t, huge, huge, huge, huge, huge), "an eighth of the leader timeout")
	require.Zero(t, holdAfterClaims(t, huge, huge, huge, huge, 2*ms))
	require.Zero(t, holdAfterClaims(t, huge, huge, huge, huge, math.MinInt64))
}

func TestTheFirstBlockAfterAPauseIsNotHeld(t *testing.T) {
	h := greeted(t, 6)
	h.slack.Adjust(time.Second, 50*ms)
	h.Submit([][]byte{{1}})
	h.wait(0)
	require.Len(t, h.made, 1)
}

func TestAValidatorThatIsItsOwnQuorumHoldsNothing(t *testing.T) {
	h := greeted(t, 1)
	for range 3 * h.config.heartbeat() / ms {
		h.Submit([][]byte{{1}})
		h.wait(ms)
		require.Zero(t, h.slack.Hold())
	}
}

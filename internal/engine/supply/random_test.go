package supply

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// Peers send twins, false claims, and shuffled, repeated or unasked answers, while the horizon moves.
func TestRandomMessagesAdmitNoOrphanAndLeakNothing(t *testing.T) {
	for seed := range uint64(30) {
		rng := rand.New(rand.NewPCG(seed, 1))
		params := dag.Params{MaxPayloadBytes: 64, MaxTransactionBytes: 8, Depth: 8, Overlap: 1 << (seed % 3)}
		cast := dagtest.Equal(6, params)
		h := harnessFor(t, cast)
		h.PendingBytes = rng.IntN(2) * 600_000
		blocks, g := cast.Random(rng, 40), h.Graph
		h.Witness.Compare(dag.Header{Author: 3, Round: 20}, dag.Header{Author: 3, Round: 20, Body: [32]byte{1}}) // which bars it
		h.added = func() {
			if from := g.Horizon(); rng.IntN(10) == 0 {
				g.Prune(g.Highest())
				h.Pruned(from)
			}
		}
		nearTheTop := func() *dag.Block {
			return blocks[min(max(int(g.Highest())*7+rng.IntN(70)-35, 0), len(blocks)-1)]
		}
		for range 500 {
			h.misbehave(rng, blocks, nearTheTop)
			h.step()
			h.checkPending(g, seed)
		}
		require.Positive(t, g.Highest(), "seed %d", seed)
	}
}

func (h *harness) misbehave(rng *rand.Rand, blocks []*dag.Block, pick func() *dag.Block) {
	peer := dag.Author(1 + rng.IntN(5))
	switch move := rng.IntN(10); {
	case move < 3:
		h.receive(peer, pick())
	case move == 3:
		h.probe(peer)
		h.status(peer, wire.Status{Index: wire.Index(rng.IntN(2)), Round: dag.Round(rng.IntN(90))})
	case move == 4:
		h.overdue = time.Duration(rng.IntN(4)/3) * time.Second
		h.clock = h.clock.Add(time.Duration(rng.IntN(400)) * ms)
	case move == 5:
		h.HearOffers(h.clock, peer, []dag.Ref{pick().Ref()})
		if rng.IntN(10) == 0 {
			h.Reconsider(h.clock)
		}
	case len(h.sent) > 0:
		i := rng.IntN(len(h.sent))
		s := h.sent[i]
		h.sent = slices.Delete(h.sent, i, i+1)
		l := &h.lanes[s.to]
		switch answer := rng.IntN(5); {
		case l.state() == listing && answer == 0:
			m := page(l.survey.id, blocks)
			rng.Shuffle(len(m.Items), func(a, b int) { m.Items[a], m.Items[b] = m.Items[b], m.Items[a] })
			m.Items, m.Sequel = slices.Repeat(m.Items[:9], 2), wire.Sequel(1+rng.IntN(3))
			h.HearListing(h.clock, s.to, m)
		default:
			h.answer(s.to, s.message, blocks)
		}
	}
}

func (h *harness) checkPending(g *order.Graph, seed uint64) {
	for _, round := range h.pending.nodes {
		for _, n := range round {
			require.True(h.t, g.Lacks(n.ref), "seed %d: a block waits that the DAG has", seed)
			if n.block == nil {
				require.Positive(h.t, len(n.children)+len(n.askers), "seed %d: a name is kept that nobody needs", seed)
				continue
			}
			missing := 0
			for _, ref := range n.block.Parents() {
				if g.Lacks(ref) && !h.pending.find(ref).complete() {
					missing++
				}
			}
			require.Equal(h.t, missing, n.missing, "seed %d", seed)
			require.NotEmpty(h.t, n.holders, "seed %d: a block is charged to no lane", seed)
		}
	}
	for a := range h.lanes {
		require.LessOrEqual(h.t, h.lanes[a].waiting.bytes, h.laneBytes(), "seed %d", seed)
	}
}

package conduct

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
	"github.com/odontoceti-bft/odontoceti/internal/engine/pace"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

const ms = time.Millisecond

// A harness is the conduct of validator 0, over a DAG that commits nothing.
type harness struct {
	*Conduct
	t    *testing.T
	cast dagtest.Cast
	now  time.Time
}

func newHarness(t *testing.T, n int) *harness { return newHarnessOf(t, dagtest.Equal(n, dag.Params{})) }

func newHarnessOf(t *testing.T, cast dagtest.Cast) *harness {
	g := order.NewGraph(cast.Committee)
	settings := &tuning.Settings{LeaderTimeout: 500 * ms, RetryInterval: 250 * ms}
	c := New(Config{
		Settings: settings, Graph: g, Sequencer: order.NewSequencer(order.TwoRound{}, g), Witness: order.NewWitness(g),
		Pace: pace.New(0, g, settings),
	})
	return &harness{Conduct: c, t: t, cast: cast, now: time.Unix(1e9, 0)}
}

// pause lets time go by, and reviews the validators.
func (h *harness) pause(d time.Duration) {
	h.now = h.now.Add(d)
	h.review(h.now)
	require.NoError(h.t, h.Check())
}

// penalized charges a validator, and reports whether that has brought it a penalty.
func (h *harness) penalized(a dag.Author, offence wire.Offence, cost time.Duration) bool {
	h.reports.mustReview = false
	h.charge(h.now, a, offence, cost)
	return h.reports.mustReview
}

func (h *harness) equivocate(a dag.Author, r dag.Round) order.Finding {
	return h.witness.Compare(dag.Header{Author: a, Round: r}, dag.Header{Author: a, Round: r, Body: [32]byte{1}})
}

// commitUpTo moves on to a commit whose leader is of round r.
func (h *harness) commitUpTo(r dag.Round) {
	last := wire.Summary{Index: 1, Blocks: []wire.Delivery{{Ref: dag.Ref{Round: r}}}}
	require.NoError(h.t, h.sequencer.Resume([]*wire.Commit{{Summary: last, ScheduleState: h.sequencer.Schedule().State()}}, 1))
}

func (h *harness) add(blocks ...*dag.Block) {
	for _, b := range blocks {
		require.NoError(h.t, h.graph.Add(b, 1))
		h.Restored(b)
	}
}

// addRounds adds rounds of blocks by validators 0 to 4, and returns them after genesis.
func (h *harness) addRounds(count int) [][]dag.Ref {
	rounds := [][]dag.Ref{h.cast.Genesis()[:5]}
	for r := range count {
		blocks := h.cast.Round(rounds[r])[:5]
		h.add(blocks...)
		rounds = append(rounds, dagtest.Refs(blocks))
	}
	return rounds
}

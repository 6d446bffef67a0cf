package supply

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/engine/conduct"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
	"github.com/odontoceti-bft/odontoceti/internal/engine/pace"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

const (
	ms    = time.Millisecond
	trip  = 20 * ms
	again = 250 * ms
)

// A harness is the supply of validator 0, over a DAG that commits nothing. Every peer is a
// round trip away.
type harness struct {
	*Supply
	t       testing.TB
	cast    dagtest.Cast
	clock   time.Time
	overdue time.Duration
	sent    []sent
	stamps  []time.Duration // by peer, of the last status
	// added, unless it is nil, runs after each block that enters the DAG.
	added func()
}

type sent struct {
	to      dag.Author
	message wire.Message
}

func newHarness(t testing.TB, n int) *harness {
	return harnessFor(t, dagtest.Equal(n, dag.Params{MaxPayloadBytes: 8 << 10}))
}

func harnessFor(t testing.TB, cast dagtest.Cast) *harness {
	h := &harness{t: t, cast: cast, clock: time.Unix(1e9, 0), stamps: make([]time.Duration, cast.Size())}
	g := order.NewGraph(cast.Committee)
	settings := &tuning.Settings{LeaderTimeout: 2 * again, RetryInterval: again}
	c := conduct.Config{
		Settings: settings, Graph: g, Sequencer: order.NewSequencer(order.TwoRound{}, g), Witness: order.NewWitness(g),
		Pace: pace.New(0, g, settings),
	}
	h.Supply = New(Config{Settings: settings, Graph: g, Sequencer: c.Sequencer, Witness: c.Witness, Pace: c.Pace, Conduct: conduct.New(c)})
	h.Pace.Start(h.clock)
	for a := 1; a < cast.Size(); a++ {
		h.probe(dag.Author(a))
	}
	h.clock = h.clock.Add(trip)
	for a := 1; a < cast.Size(); a++ {
		h.status(dag.Author(a), wire.Status{})
	}
	return h
}

func (h *harness) probe(to dag.Author) {
	h.stamps[to] = max(h.stamps[to]+1, h.Pace.Links.Stamp(h.clock))
	h.Pace.Links.Probed(to, h.stamps[to])
}

func (h *harness) send(sends []Send) {
	for _, s := range sends {
		if s.Message == nil {
			h.probe(s.To)
		} else {
			h.sent = append(h.sent, sent{s.To, s.Message})
		}
	}
}

// status delivers one that echoes the last sent.
func (h *harness) status(from dag.Author, m wire.Status) wire.Status {
	m.Nonce = wire.Nonce(h.clock.UnixNano()) + wire.Nonce(len(h.sent))
	m.Echo = wire.Nonce(h.stamps[from])
	h.clock = h.clock.Add(1)
	h.Pace.Links.Heard(h.clock, from, h.stamps[from], m)
	h.Conduct.HearStatus(h.clock, from, m)
	h.HearStatus(h.clock, from)
	h.wait(0)
	return m
}

func (h *harness) acceptReady() {
	for b := h.Next(); b != nil; b = h.Next() {
		require.NoError(h.t, h.Graph.Add(b, 1))
		h.Added(b.Ref())
		if h.added != nil {
			h.added()
		}
	}
}

// step does what the engine does in one Advance, and returns when to do so again.
func (h *harness) step() (wake alarm.Alarm) {
	if h.overdue > 0 {
		for peer := range dag.Author(h.cast.Size()) {
			h.BeginTurn(h.clock, &wake, peer, h.overdue)
			h.acceptReady()
		}
	}
	h.send(h.Advance(h.clock, &wake))
	require.NoError(h.t, h.Check())
	return wake
}

// wait lets time pass, and wakes the supply only when it has asked for that.
func (h *harness) wait(d time.Duration) {
	end := h.clock.Add(d)
	for wake := h.step(); wake.Rings(end); wake = h.step() {
		h.clock = pace.Later(wake.At(), h.clock)
	}
	h.clock = end
}

func (h *harness) receive(from dag.Author, blocks ...*dag.Block) {
	for _, b := range blocks {
		h.Receive(h.clock, h.clock, from, b)
		h.acceptReady()
		h.Evict(from)
	}
	h.wait(0)
}

// arrive delivers blocks from their authors.
func (h *harness) arrive(blocks ...*dag.Block) {
	for _, b := range blocks {
		h.receive(b.Ref().Author, b)
	}
}

// rounds returns count rounds of blocks by all but validator 0 and the given number of last ones.
func (h *harness) rounds(count, absent int) (rounds [][]*dag.Block) {
	for parents := h.cast.Genesis(); len(rounds) < count; parents = dagtest.Refs(rounds[len(rounds)-1]) {
		rounds = append(rounds, h.cast.Round(parents)[1:h.cast.Size()-absent])
	}
	return rounds
}

func (h *harness) has(b *dag.Block) bool { return !h.Graph.Lacks(b.Ref()) }

// take returns the messages of one kind sent since the last call, and to whom.
func take[M wire.Message](h *harness) (peers []dag.Author, messages []M) {
	for _, s := range h.sent {
		if m, ok := s.message.(M); ok {
			peers, messages = append(peers, s.to), append(messages, m)
		}
	}
	h.sent = nil
	return peers, messages
}

func asked[M wire.Message](h *harness) []dag.Author {
	peers, _ := take[M](h)
	return peers
}

// serve answers all that is asked of one peer from its log, a round trip later, until nothing
// more is asked for a while. It returns the blocks that were sent.
func (h *harness) serve(peer dag.Author, log []*dag.Block) (count int) {
	for idle := 0; idle < 10; idle++ {
		requests := h.sent
		h.sent = nil
		h.wait(trip)
		for _, s := range requests {
			if s.to == peer {
				idle, count = 0, count+h.answer(peer, s.message, log)
			}
		}
	}
	return count
}

func (h *harness) answer(peer dag.Author, request wire.Message, log []*dag.Block) int {
	var blocks []*dag.Block
	switch m := request.(type) {
	case wire.Fetch:
		for _, b := range log {
			for _, ref := range m.Refs {
				if b.Ref() == ref {
					blocks = append(blocks, b)
				}
			}
		}
	case wire.ListRequest:
		h.HearListing(h.clock, peer, page(m.ID, log))
	case wire.ReadRequest:
		for _, at := range m.Positions {
			blocks = append(blocks, log[at])
		}
	}
	h.receive(peer, blocks...)
	return len(blocks)
}

func page(id wire.RequestID, log []*dag.Block) wire.Listing {
	m := wire.Listing{ID: id, Sequel: wire.LogEnds}
	for i, b := range log {
		m.Items = append(m.Items, wire.Item{Ref: b.Ref(), Position: wire.Position(i), Size: len(b.Bytes())})
	}
	return m
}

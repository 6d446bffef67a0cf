package supply

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
	"github.com/odontoceti-bft/odontoceti/internal/engine/pace"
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
	starved time.Duration
	sent    []sent
	stamps  []wire.Nonce // by peer, of the last status
}

type sent struct {
	to      dag.Author
	message wire.Message
}

func newHarness(t testing.TB, n int) *harness {
	h := &harness{t: t, cast: dagtest.Equal(n, dag.Params{MaxPayloadBytes: 8 << 10}), clock: time.Unix(1e9, 0), stamps: make([]wire.Nonce, n)}
	g := order.NewGraph(h.cast.Committee)
	h.Supply = New(Config{
		Graph: g, Sequencer: order.NewSequencer(order.TwoRound{}, g), Links: pace.NewLinks(h.clock, h.cast.Committee, 0, 7, again),
		RetryInterval: again,
		Accept: func(b *dag.Block) {
			require.NoError(t, g.Add(b, 1))
			h.Added(b.Ref())
		},
		Send:  func(to dag.Author, m wire.Message) { h.sent = append(h.sent, sent{to, m}) },
		Probe: h.probe, Lag: h.lag,
		Doubts: func(dag.Author) bool { return false }, Withheld: func(dag.Author, bool, time.Duration) {},
	})
	for a := 1; a < n; a++ {
		h.probe(dag.Author(a))
	}
	h.clock = h.clock.Add(trip)
	for a := 1; a < n; a++ {
		h.status(dag.Author(a), wire.Status{})
	}
	return h
}

func (h *harness) probe(to dag.Author) { h.stamps[to], _ = h.Links.Stamp(h.clock, to, true) }

// status delivers one that echoes the last sent.
func (h *harness) status(from dag.Author, m wire.Status) wire.Status {
	m.Nonce = wire.Nonce(h.clock.UnixNano()) + wire.Nonce(len(h.sent))
	m.Echo = h.stamps[from]
	h.clock = h.clock.Add(1)
	h.Links.Heard(h.clock, from, m)
	h.Heard(h.clock, from, m)
	h.wait(0)
	return m
}

// wait lets time pass, and wakes the supply only when it has asked for that.
func (h *harness) wait(d time.Duration) {
	for end := h.clock.Add(d); ; {
		var alarm pace.Alarm
		h.Advance(h.clock, &alarm, h.starved)
		if alarm.IsZero() || alarm.After(end) {
			h.clock = end
			return
		}
		h.clock = pace.Later(alarm.Time, h.clock)
	}
}

func (h *harness) offer(from dag.Author, blocks ...*dag.Block) {
	for _, b := range blocks {
		h.Offer(h.clock, from, b)
	}
	h.wait(0)
}

// arrive delivers blocks from their authors.
func (h *harness) arrive(blocks ...*dag.Block) {
	for _, b := range blocks {
		h.offer(b.Ref().Author, b)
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
		h.Listed(h.clock, peer, listing(m.ID, log))
	case wire.ReadRequest:
		for _, at := range m.Positions {
			blocks = append(blocks, log[at])
		}
	}
	h.offer(peer, blocks...)
	return len(blocks)
}

func listing(id wire.RequestID, log []*dag.Block) wire.Listing {
	m := wire.Listing{ID: id, Sequel: wire.LogEnds}
	for i, b := range log {
		m.Items = append(m.Items, wire.Item{Ref: b.Ref(), Position: wire.Position(i), Size: len(b.Bytes())})
	}
	return m
}

func (h *harness) lag() pace.Lag {
	if h.stake(func(l *lane) bool { return l.claimed.round > h.above(farRounds) }) >= h.cast.Weak() {
		return pace.Far
	}
	return pace.Level
}

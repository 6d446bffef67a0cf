package engine

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A harness is validator 0, with the test in the part of its disk and its peers.
type harness struct {
	*Engine
	t     testing.TB
	cast  dagtest.Cast
	clock time.Time

	stalled bool // the disk does not finish its syncs
	hung    bool // the signer does not answer
	drafts  []dag.Draft
	attests []wire.Index
	written []Entry
	made    []*dag.Block
	sent    []sent
	jobs    []Job
	out     Output // the last
}

type sent struct {
	to      dag.Author
	message wire.Message
}

const ownNonce = 7

// newHarness returns a validator that has not heard from its peers yet.
func newHarness(t testing.TB, n int) *harness {
	h := &harness{t: t, cast: dagtest.Equal(n, dag.Params{}), clock: time.Unix(1e9, 0)}
	config := Defaults()
	config.Committee, config.Nonce = h.cast.Committee, ownNonce
	h.Engine = New(config)
	require.NoError(t, h.Start(h.clock, nil))
	h.wait(0)
	return h
}

func greeted(t testing.TB, n int) *harness {
	h := newHarness(t, n)
	for a := 1; a < n; a++ {
		h.hear(dag.Author(a), wire.Status{Echo: ownNonce})
	}
	return h
}

// wait lets time pass, and the engine do all that it can.
func (h *harness) wait(d time.Duration) {
	h.t.Helper()
	h.clock = h.clock.Add(d)
	for again := true; again; {
		out, err := h.Advance(h.clock)
		require.NoError(h.t, err)
		require.NoError(h.t, h.Check())
		h.out = *out
		h.jobs = append(h.jobs, out.Jobs...)
		h.written = append(h.written, out.Entries...)
		for _, s := range out.Sends {
			m, err := wire.Decoder{Committee: h.cast.Committee, Verified: func(dag.Header) bool { return true }}.Decode(0, s.Bytes)
			require.NoError(h.t, err)
			h.sent = append(h.sent, sent{s.To, m})
		}
		again = !h.stalled && h.gate.Durable() < h.log.next
		if again {
			h.Durable(h.clock, h.log.next)
		}
		if out.Draft != nil {
			h.drafts = append(h.drafts, *out.Draft)
		}
		if out.Attest.Index != 0 {
			h.attests = append(h.attests, out.Attest.Index)
		}
		if len(h.drafts) > 0 && !h.hung {
			again = true
			h.sign()
		}
	}
}

// sign answers the engine's draft.
func (h *harness) sign() {
	require.Len(h.t, h.drafts, 1)
	h.made, h.drafts = append(h.made, h.cast.Sign(h.drafts[0])), nil
	h.BlockSigned(h.clock, h.last(), nil)
}

func (h *harness) hear(from dag.Author, m wire.Message) {
	h.t.Helper()
	h.Receive(h.clock, from, m)
	h.wait(0)
}

// arrive delivers blocks from their authors, in one batch.
func (h *harness) arrive(blocks ...*dag.Block) {
	h.t.Helper()
	for _, b := range blocks {
		h.Receive(h.clock, b.Ref().Author, wire.Block{Block: b})
	}
	h.wait(h.config.MinRoundInterval)
}

func (h *harness) blocks(parents []dag.Ref, authors ...dag.Author) (blocks []*dag.Block) {
	for _, a := range authors {
		blocks = append(blocks, h.cast.Block(a, parents, []byte("tx")))
	}
	return blocks
}

func (h *harness) last() *dag.Block { return h.made[len(h.made)-1] }

func (h *harness) rounds() (rounds []dag.Round) {
	for _, b := range h.made {
		rounds = append(rounds, b.Ref().Round)
	}
	return rounds
}

// take returns the peers that were sent an M since the last call.
func take[M wire.Message](h *harness) (peers []dag.Author) {
	for _, s := range h.sent {
		if _, ok := s.message.(M); ok {
			peers = append(peers, s.to)
		}
	}
	h.sent = nil
	return peers
}

func links(b *dag.Block, a dag.Author) bool {
	return slices.ContainsFunc(b.Parents(), func(p dag.Ref) bool { return p.Author == a && p.Round+1 == b.Ref().Round })
}

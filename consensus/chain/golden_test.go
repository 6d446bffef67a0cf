package chain

import (
	"encoding/hex"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// A sample is a made-up chain of three blocks. The first has evidence, and the second ends epoch 0.
type sample struct {
	genesis Genesis
	rules   *rules
	entries []*entry
	feed    []byte
	vote    vote
}

func newSample(t testing.TB) *sample {
	s := &sample{genesis: genesisOf(2)}
	s.genesis.Params.Chain = "golden"
	var err error
	s.rules, err = s.genesis.resolve()
	require.NoError(t, err)
	pair, at := twins(t, s.rules.first, 1, 1), s.rules.origin()
	for i, envelopes := range [][][]byte{
		{[]byte("\x00first"), {envelopeTick}, append([]byte{envelopeEvidence}, dag.Equivocation{First: pair[0].Header(), Second: pair[1].Header()}.Bytes()...)},
		{[]byte("\x00second"), []byte("\x00set 0")},
		{[]byte("\x00third")},
	} {
		b := newBuilder(at)
		for j, envelope := range envelopes {
			b.active[j%len(b.active)] = true
			b.take(dag.Author(j%len(b.active)), envelope)
		}
		e := b.reach(at.commit+7, dag.Time(time.Date(2026, 1, 1+i, 0, 0, 0, 0, time.UTC).UnixNano()))
		if e.state[0], e.signers = byte(i+1), at.epoch; i == 1 {
			e.next = validatorsOf(0)
		}
		sign(t, at.epoch, e.header, upTo(len(b.active))...)
		at, err = at.epoch.beyond(e.header)
		require.NoError(t, err)
		s.entries, s.feed = append(s.entries, e), append(append(s.feed, frame(e.encode(), true)...), e.body...)
	}
	first := s.entries[0]
	s.vote = vote{1, first.digest(), first.state, first.signatures[0].Signature}
	return s
}

func (s *sample) requests() map[string][]byte {
	return map[string][]byte{
		"feed-request":       request(kindFeedRequest, 9, feedRequest(cursor{Query: Query{From: 3, Count: 1}})),
		"checkpoint-request": request(kindCheckpointRequest, 9, checkpointRequest(1, 7, 0)),
		"submit-request":     request(kindSubmitRequest, 9, submitRequest([]string{"left", "over"})),
	}
}

// guest returns that of the validator that has left, at the one that stays and has stored the sample.
func (s *sample) guest(t testing.TB) *guest {
	h := newWorld(t, s.genesis).host(0)
	h.config.Disk, h.config.Application = h.disk, h.ledger
	n, err := New(h.config)
	require.NoError(t, err)
	n.store, err = openStore(s.rules, h.disk)
	require.NoError(t, err)
	d := &driver{Node: n}
	for _, e := range s.entries {
		at, err := n.store.putBody(opening{e.head, d.result.State}, e.body)
		require.NoError(t, err)
		d.span, err = n.store.putHeader(d.span, record{header: e.header, extent: at, entered: e.epoch})
		require.NoError(t, err)
		d.result.State = e.state
	}
	d.signed, err = n.store.beyond(d.span)
	require.NoError(t, err)
	d.publish()
	return &guest{Node: n, key: keyOf(1)}
}

func TestGoldenBytes(t *testing.T) {
	s := newSample(t)
	g := s.guest(t)
	var got strings.Builder
	add := func(name string, data []byte) { fmt.Fprintf(&got, "%s %s\n", name, hex.EncodeToString(data)) }
	fingerprint := s.rules.first.committee.Fingerprint()
	add("genesis-id", s.rules.id[:])
	add("fingerprint", fingerprint[:])
	add("feed", s.feed)
	add("vote", s.vote.encode())
	for _, name := range []string{"feed-request", "checkpoint-request", "submit-request"} {
		add(name, s.requests()[name])
		if name != "checkpoint-request" { // which is refused, in words that may change
			add("reply", g.answer(t.Context(), s.requests()[name]))
		}
	}
	for _, l := range []*log{g.store.epochs, g.store.headers, g.store.bodies} {
		for _, record := range collect(t, l.storage.Read(0)) {
			add(l.name, record)
		}
	}
	want, err := os.ReadFile("testdata/formats.txt")
	require.NoError(t, err)
	require.Equal(t, string(want), got.String())
	require.Equal(t, s.feed, readFeed(t, g.Node, Query{From: 1, Count: 3}))
}

package chain

import (
	"encoding/hex"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A sample is a made-up chain of three blocks. The first has evidence, and the second ends epoch 0.
type sample struct {
	genesis Genesis
	rules   *format.Rules
	entries []*format.Entry
	feed    []byte
	vote    vote
}

func newSample(t testing.TB) *sample {
	s := &sample{genesis: genesisOf(2)}
	s.genesis.Params.Chain = "golden"
	var err error
	s.rules, err = s.genesis.resolve()
	require.NoError(t, err)
	at := s.rules.Start()
	for i, envelopes := range [][][]byte{
		{[]byte("\x00first"), format.Tick(), chaintest.Accusation(t, s.rules.First, 1, 1)},
		{[]byte("\x00second"), []byte("\x00set 0")},
		{[]byte("\x00third")},
	} {
		size := len(at.Epoch.Validators)
		commit := format.Commit{Index: at.Commit + 7, Time: dag.Time(time.Date(2026, 1, 1+i, 0, 0, 0, 0, time.UTC).UnixNano())}
		for j, envelope := range envelopes {
			commit.Proposals = append(commit.Proposals, chaintest.Proposal(dag.Author(j%size), envelope))
		}
		e := format.NewBuilder(at).Add(commit)
		e.State[0] = byte(i + 1)
		if i == 1 {
			e.Next = chaintest.Validators(0)
		}
		chaintest.Sign(t, at.Epoch, e.Header, upTo(size)...)
		at, err = at.Epoch.Beyond(e.Header)
		require.NoError(t, err)
		s.entries = append(s.entries, e)
		s.feed = slices.Concat(s.feed, format.Frame(e.Header, true), e.Body)
	}
	first := s.entries[0]
	s.vote = vote{1, first.Digest(), first.State, first.Signatures[0].Signature}
	return s
}

func (s *sample) requests() map[string][]byte {
	return map[string][]byte{
		"feed-request":       request(format.KindFeedRequest, 9, feedRequest(format.Cursor{Query: format.Query{From: 3, Count: 1}})),
		"checkpoint-request": request(format.KindCheckpointRequest, 9, checkpointRequest(1, 7, 0)),
		"submit-request":     request(format.KindSubmitRequest, 9, submitRequest([]string{"left", "over"})),
	}
}

// guest returns that of the validator that has left, at the one that stays and has stored the sample.
func (s *sample) guest(t testing.TB) *guest {
	h := newWorld(t, s.genesis).host(0)
	h.config.Disk, h.config.Application = h.disk, h.ledger
	n, err := New(h.config)
	require.NoError(t, err)
	n.store, err = store.Open(s.rules, h.disk)
	require.NoError(t, err)
	d := &driver{Node: n}
	for _, e := range s.entries {
		at, err := n.store.PutBody(store.Opening{Head: e.Head, Before: d.result.State}, e.Body)
		require.NoError(t, err)
		d.contents, err = n.store.PutHeader(d.contents, store.Record{Header: e.Header, Extent: at, Entered: e.Epoch})
		require.NoError(t, err)
		d.result.State = e.State
	}
	d.signed, err = n.store.Beyond(d.contents)
	require.NoError(t, err)
	d.publish()
	return &guest{Node: n, key: keyOf(1)}
}

func TestGoldenBytes(t *testing.T) {
	s := newSample(t)
	g := s.guest(t)
	var got strings.Builder
	add := func(name string, data []byte) { fmt.Fprintf(&got, "%s %s\n", name, hex.EncodeToString(data)) }
	fingerprint := s.rules.First.Committee.Fingerprint()
	add("genesis-id", s.rules.ID[:])
	add("fingerprint", fingerprint[:])
	add("feed", s.feed)
	add("vote", s.vote.encode())
	for _, name := range []string{"feed-request", "checkpoint-request", "submit-request"} {
		add(name, s.requests()[name])
		if name != "checkpoint-request" { // which is refused, in words that may change
			add("reply", g.answer(t.Context(), s.requests()[name]))
		}
	}
	for _, name := range []string{"epochs", "headers", "bodies"} {
		for _, record := range collect(t, g.config.Disk.(*disk).logs[name].Read(0)) {
			add(name, record)
		}
	}
	want, err := os.ReadFile("testdata/formats.txt")
	require.NoError(t, err)
	require.Equal(t, string(want), got.String())
	require.Equal(t, s.feed, readFeed(t, g.Node, Query{From: 1, Count: 3}))
}

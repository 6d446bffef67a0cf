package chain

import (
	"context"
	"fmt"
	"os"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A sample is a made-up chain of three blocks. The first has evidence, and the second ends epoch 0.
type sample struct {
	genesis Genesis
	rules   *format.Rules
	entries []*format.Entry
	feed    []byte
	vote    mesh.HeaderSignature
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
		e := format.NewBuilder(at).Add(commit).Entry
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
	s.vote = mesh.HeaderSignature{Height: 1, Header: first.Digest(), State: first.State, Signature: first.Signatures[0].Signature}
	return s
}

func (s *sample) requests() map[string][]byte {
	return map[string][]byte{
		"feed-request":       mesh.EncodeRequest(9, mesh.FeedRequest{Cursor: format.FeedCursor{Query: format.Query{From: 3, Count: 1}}}),
		"checkpoint-request": mesh.EncodeRequest(9, mesh.CheckpointRequest{Epoch: 1, Commit: 7}),
		"snapshot-request":   mesh.EncodeRequest(9, mesh.SnapshotRequest{Query: format.SnapshotQuery{ID: crypto.Digest{1}, Part: 2}}),
		"catalog-request":    mesh.EncodeRequest(9, mesh.SnapshotRequest{}),
		"submit-request":     mesh.EncodeRequest(9, mesh.SubmitRequest{Transactions: []string{"left", "over"}}),
	}
}

// stored returns the validator that stays, with the sample on its disk and applied. It does not run yet.
func (s *sample) stored(t testing.TB) *host {
	h := newWorld(t, s.genesis).host(0)
	disk, err := store.Open(s.rules, h.disk)
	require.NoError(t, err)
	var contents store.Contents
	var state crypto.Digest
	for _, e := range s.entries {
		at, err := disk.PutBody(store.Opening{Head: e.Head, Before: state}, e.Body)
		require.NoError(t, err)
		contents, err = disk.PutHeader(contents, store.Record{Header: e.Header, Extent: at, Entered: e.Epoch})
		require.NoError(t, err)
		state = e.State
	}
	require.NoError(t, disk.Close())
	h.ledger.base = Height(len(s.entries))
	h.ledger.results[h.ledger.base] = Result{State: state}
	return h
}

// asker starts the host, and returns how the validator that has left gets its reply, or nil, to a request.
func (s *sample) asker(t testing.TB, h *host) func(request []byte) []byte {
	h.world.start(0)
	leaver, err := h.world.network(keyOf(1)).open(mesh.Channel, s.rules.Validators)
	require.NoError(t, err)
	synctest.Wait()
	return func(request []byte) []byte {
		leaver.Send(keyOf(0), request)
		ctx, cancel := context.WithTimeout(t.Context(), 2*tuning.AnswerTimeout)
		defer cancel()
		_, reply, _ := leaver.Receive(ctx)
		return reply
	}
}

func TestGoldenBytes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSample(t)
		h := s.stored(t)
		line := func(name string, data []byte) string { return fmt.Sprintf("%s %x\n", name, data) }
		var records string
		for _, name := range []string{"epochs", "headers", "bodies"} {
			log, err := h.disk.Open(name)
			require.NoError(t, err)
			for _, record := range collect(t, log.Read(0)) {
				records += line(name, record)
			}
			require.NoError(t, release(log))
		}
		fingerprint := s.rules.First.Committee.Fingerprint()
		got := line("genesis-id", s.rules.ID[:]) + line("fingerprint", fingerprint[:]) + line("feed", s.feed) + line("vote", s.vote.Encode())
		ask := s.asker(t, h)
		for _, name := range []string{"feed-request", "checkpoint-request", "submit-request"} {
			got += line(name, s.requests()[name])
			if name != "checkpoint-request" { // which is refused, in words that may change
				got += line("reply", ask(s.requests()[name]))
			}
		}
		want, err := os.ReadFile("testdata/formats.txt")
		require.NoError(t, err)
		require.Equal(t, string(want), got+records)
		require.Equal(t, s.feed, readFeed(t, h, Query{From: 1, Count: 3}))
	})
}

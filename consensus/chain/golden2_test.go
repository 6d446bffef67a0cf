package chain

import (
	"bytes"
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// A sample2 is a sample in the second format. Each entry has its receipts, and the third block is empty.
type sample2 struct {
	sample
	envelopes [][]byte
	// receipts is the feed of all three.
	receipts []byte
}

// byLength weighs a transaction by its length, and gives it no sender.
type byLength struct{ format.Ledger }

func (byLength) Describe(tx []byte) (format.Traits, bool) {
	return format.Traits{Weight: format.Weight(len(tx))}, true
}

func newSample2(t testing.TB) *sample2 {
	s := &sample2{sample: sample{genesis: genesis2(2, shortWindow)}}
	s.genesis.Params.Chain = "golden"
	s.genesis.MaxBlockWeight = 100
	var err error
	s.rules, err = s.genesis.resolve()
	require.NoError(t, err)
	at := s.rules.Start()
	window := s.rules.NewWindow(0)
	for i, txs := range [][]string{{"first", "a", "first", "bb", "ccc", "dddd", "e", strings.Repeat("y", 90)}, {"first", "set 0", strings.Repeat("x", 101)}, {"a"}} {
		size := len(at.Epoch.Validators)
		commit := format.Commit{Index: at.Commit + 7, Time: dag.Time(time.Date(2026, 1, 1+i, 0, 0, 0, 0, time.UTC).UnixNano())}
		for j, tx := range txs {
			envelope := s.rules.AppendEnvelope(nil, format.Label{Stamp: format.StampOf(at.Height), Priority: format.Priority(j - 1)}, tx)
			s.envelopes = append(s.envelopes, envelope)
			commit.Proposals = append(commit.Proposals, chaintest.Proposal(dag.Author(j%size), envelope))
		}
		e := finish(t, format.NewBuilder(at).Add(commit), at, window)
		if i == 1 {
			e.Next = chaintest.Validators(0)
		}
		s.receipts = slices.Concat(format.Frame(e.Header, true), e.List, s.receipts)
		chaintest.Sign(t, at.Epoch, e.Header, upTo(size)...)
		at, err = at.Epoch.Beyond(e.Header)
		require.NoError(t, err)
		s.entries = append(s.entries, e)
		s.feed = slices.Concat(s.feed, format.Frame(e.Header, true), e.Body)
	}
	return s
}

// finish returns the block of a draft with a made-up result, and moves the window.
func finish(t testing.TB, draft *format.Draft, after format.Place, window *format.Window) *format.Entry {
	choice, err := draft.Choose(after, window, byLength{})
	require.NoError(t, err)
	window.Advance(choice.IDs)
	e, err := draft.Finish(after, choice)
	require.NoError(t, err)
	var outcomes []format.Outcome
	for i, tx := range choice.Transactions {
		outcomes = append(outcomes, format.Outcome{Code: uint32(i), Data: tx.Data[1:]})
	}
	e.List, err = format.NewReceipts(choice.IDs, outcomes)
	require.NoError(t, err)
	e.State[0] = byte(e.Height)
	e.Receipts = e.List.Summary()
	return e
}

// stored also puts the receipts on the disk.
func (s *sample2) stored(t testing.TB) *host {
	h := s.sample.stored(t)
	disk, err := store.Open(s.rules, h.disk)
	require.NoError(t, err)
	for _, e := range s.entries {
		require.NoError(t, disk.PutReceipts(e.Header, e.List))
	}
	require.NoError(t, disk.SyncReceipts())
	require.NoError(t, disk.Close())
	return h
}

func receiptsRequest(from format.Height, count uint64, part uint32) []byte {
	query := format.Query{From: from, Count: count, Receipts: true}
	return mesh.EncodeRequest(9, mesh.FeedRequest{Cursor: format.FeedCursor{Query: query, Part: part}})
}

func TestGoldenBytesOfTheSecondFormat(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSample2(t)
		var got strings.Builder
		line := func(name string, data []byte) {
			_, _ = fmt.Fprintln(&got, strings.TrimSpace(fmt.Sprintf("%s %x", name, data)))
		}
		fingerprint := s.rules.First.Committee.Fingerprint()
		line("genesis-id", s.rules.ID[:])
		line("fingerprint", fingerprint[:])
		for _, envelope := range s.envelopes {
			line("envelope", envelope)
		}
		for _, e := range s.entries {
			var head codec.Writer
			format.WriteHead(&head, e.Head)
			hash := e.Hash()
			digest := e.Digest()
			line("body", e.Body)
			line("head", head)
			line("hash", hash[:])
			line("receipts", e.List)
			line("root", e.Receipts.Root[:])
			line("header", e.Encode())
			line("digest", digest[:])
		}
		require.NotEmpty(t, s.entries[0].Debts)
		line("feed", s.feed)
		line("receipts-feed", s.receipts)

		h := s.stored(t)
		for _, name := range []string{"epochs", "headers", "bodies"} {
			log, err := h.disk.Open(name)
			require.NoError(t, err)
			for _, record := range collect(t, log.Read(0)) {
				line(name, record)
			}
			require.NoError(t, release(log))
		}
		line("stamped-request", mesh.EncodeRequest(9, mesh.SubmitRequest{Transactions: []string{"passed", "on"}, Stamped: true, Stamp: 3}))
		request := receiptsRequest(3, 2, 0)
		line("receipts-request", request)
		line("reply", s.asker(t, h)(request))

		want, err := os.ReadFile("testdata/formats2.txt")
		require.NoError(t, err)
		require.Equal(t, string(want), got.String())
		require.Equal(t, s.feed, readFeed(t, h, Query{From: 1, Count: 3}))
		require.Equal(t, s.receipts, readFeed(t, h, Query{From: 3, Count: 3, Receipts: true}))
	})
}

// readReceipts returns the lists that a feed yields before it fails or ends.
func (s *sample2) readReceipts(data []byte) (lists []format.Receipts) {
	parser := format.NewReceiptsParser(s.entries[len(s.entries)-1].Ref())
	feed := bytes.NewReader(data)
	for {
		field := make([]byte, parser.Need())
		if _, err := io.ReadFull(feed, field); err != nil {
			return lists
		}
		entry, err := parser.Take(field)
		if err != nil {
			return lists
		}
		if entry != nil {
			lists = append(lists, entry.List)
		}
	}
}

func TestEveryChangeToAFeedOfReceiptsIsFound(t *testing.T) {
	s := newSample2(t)
	require.Len(t, s.readReceipts(s.receipts), len(s.entries))
	for i := range s.receipts {
		changed := bytes.Clone(s.receipts)
		changed[i] ^= 1
		require.Less(t, len(s.readReceipts(changed)), len(s.entries), "byte %d", i)
		require.Less(t, len(s.readReceipts(s.receipts[:i])), len(s.entries))
	}
}

// Whatever a feed holds, its parser yields only the true receipts, from the newest down.
func FuzzReceiptsFeed(f *testing.F) {
	s := newSample2(f)
	f.Add(s.receipts)
	f.Add(s.feed)
	f.Fuzz(func(t *testing.T, data []byte) {
		for i, list := range s.readReceipts(data) {
			require.Equal(t, s.entries[len(s.entries)-1-i].List, list)
		}
	})
}

// A header of the second format has one encoding.
func FuzzHeader2(f *testing.F) {
	for _, e := range newSample2(f).entries {
		f.Add(e.Encode())
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if h, err := format.DecodeHeader(data); err == nil {
			require.Equal(t, data, h.Encode())
		}
	})
}

// No request of a peer stops a node of the second format or of the first, or gets an answer that is too large to send.
func FuzzReceiptsRequest(f *testing.F) {
	first := newSample(f)
	second := newSample2(f)
	for _, part := range []uint32{0, 1, 2, math.MaxUint32} {
		f.Add(receiptsRequest(3, 3, part))
		f.Add(receiptsRequest(1, 1, part))
	}
	f.Add(receiptsRequest(0, 1, 0))
	f.Add(receiptsRequest(math.MaxUint64, math.MaxUint64, 0))
	f.Fuzz(func(t *testing.T, request []byte) {
		synctest.Test(t, func(t *testing.T) {
			for s, h := range map[*sample]*host{first: first.stored(t), &second.sample: second.stored(t)} {
				require.LessOrEqual(t, len(s.asker(t, h)(request)), 2*tuning.ReplyBytes)
				require.NoError(t, h.life.Err())
			}
		})
	})
}

func TestEveryChangeToABodyOfTheSecondFormatIsFound(t *testing.T) {
	for _, e := range newSample2(t).entries {
		ids, err := e.Check(e.Body, e.Receipts.Count)
		require.NoError(t, err)
		require.ElementsMatch(t, e.List.IDs(), ids)
		for i := range e.Body {
			changed := bytes.Clone(e.Body)
			changed[i] ^= 1
			_, err := e.Check(changed, math.MaxUint32)
			require.Error(t, err, "byte %d", i)
		}
	}
}

// Only the true body passes for that of a head.
func FuzzBody2(f *testing.F) {
	e := newSample2(f).entries[0]
	f.Add([]byte(e.Body))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, err := e.Check(data, math.MaxUint32)
		require.Equal(t, bytes.Equal(data, e.Body), err == nil)
	})
}

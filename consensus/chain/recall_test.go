package chain

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"iter"
	"log/slog"
	"math"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// shortWindow is the least that a genesis may have.
const shortWindow = 16

// fromSnapshot stops a host, and leaves it nothing but the state that host 0 had at a height. Its outcomes are no part of that.
func (w *world) fromSnapshot(i int, height Height) *host {
	h := w.host(i)
	require.NoError(w.t, h.stop())
	h.wipe()
	h.ledger.restore(w.host(0).ledger, height)
	h.ledger.results[height] = Result{State: h.ledger.results[height].State}
	return h
}

// recalls waits until a host has its whole window, and returns how long that took.
func (w *world) recalls(i int) time.Duration {
	w.t.Helper()
	start := time.Now()
	h := w.host(i)
	_, err := h.await(w.context(), func(v *view) bool { return v.Current() })
	require.NoError(w.t, err, "host %d: %v", i, h.Status().LastFeedError)
	return time.Since(start)
}

// requireSameReceipts requires that some hosts serve the receipts that host 0 does.
func (w *world) requireSameReceipts(from Height, count uint64, others ...int) {
	w.t.Helper()
	q := Query{From: from, Count: count, Receipts: true}
	want := readFeed(w.t, w.source(0), q)
	for _, i := range others {
		require.True(w.t, bytes.Equal(want, readFeed(w.t, w.source(i), q)), "host %d has other receipts", i)
	}
}

// onlyReceipts has one source answer the queries for receipts, and another all else.
func onlyReceipts(receipts, rest Source) Source {
	return sourceFuncs{submit: rest.Submit, feed: func(ctx context.Context, q Query) (feed, error) {
		if q.Receipts {
			return receipts.Feed(ctx, q)
		}
		return rest.Feed(ctx, q)
	}}
}

func TestAFollowerGetsTheWindowOfASnapshotAtAnyHeight(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesis2(1, shortWindow))
		w.start(0)
		for stake := 2; stake < 7; stake++ {
			w.grow(0, stake)
			w.commit(0, fmt.Sprint("set 0*", stake))
		}
		for top := w.host(0).Status().Applied; top > 0; top-- {
			w.fromSnapshot(1, top)
			// The source shows no later block, so the window is that of the snapshot.
			headers := sourceFuncs{feed: func(ctx context.Context, q Query) (feed, error) {
				if !q.HeadersOnly {
					return nil, hang(ctx)
				}
				return w.source(0).Feed(ctx, q)
			}}
			w.follower(1, onlyReceipts(w.source(0), headers))
			require.Less(t, w.recalls(1), tuning.FeedTurn)
			w.requireSameReceipts(top, min(uint64(top), shortWindow), 1)
		}
	})
}

func TestTheWindowComesFromANodeThatHasReleasedItsBlocksOrNeverHadThem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesis2(1, shortWindow))
		w.start(0)
		snapshot := w.grow(0, 40)
		top := w.grow(0, 1)
		w.host(0).Release(snapshot)
		synctest.Wait()
		require.Equal(t, top, w.host(0).Status().First)
		var source int
		for i := 1; i <= 2; i++ {
			w.fromSnapshot(i, snapshot)
			w.follower(i, w.source(source))
			w.recalls(i)
			w.reach(top, i)
			w.requireSameReceipts(top, shortWindow, i)
			source = i
		}
	})
}

func TestFourOfSixValidatorsAreRestoredAtOnceAndApplyNoCopy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesis2(6, shortWindow))
		w.delay = 20 * time.Millisecond
		w.start(upTo(6)...)
		w.grow(0, 10)
		w.commit(0, "pay")
		w.grow(0, 5)
		// The snapshot ends an epoch, so no validator forgets a block of the DAG that it has signed.
		snapshot := w.commit(0, "set 0*2 1*2 2*2 3*2 4*2 5*2")
		w.reach(snapshot, upTo(6)...)
		restored := []int{2, 3, 4, 5}
		for _, i := range restored {
			w.fromSnapshot(i, snapshot)
		}
		w.start(restored...)
		for _, i := range restored {
			w.recalls(i)
			_ = w.host(i).Submit(w.context(), []byte("pay"))
		}
		// A faulty validator does not ask its window.
		w.host(1).proposeBare("pay", "new")
		w.commit(5, "the chain goes on")
		w.agree(upTo(6)...)
		requireOnce(t, w.host(0).ledger, []string{"pay", "new"})
		require.Equal(t, map[string]int{"new": 1, "the chain goes on": 1}, w.host(5).ledger.counts())
	})
}

// proposeBare hands transactions straight to the host's Core.
func (h *host) proposeBare(txs ...string) {
	label := format.Label{Stamp: format.StampOf(format.Height(h.Status().Applied))}
	for _, tx := range txs {
		require.NoError(h.world.t, h.core.Load().Submit(h.world.context(), h.rules.AppendEnvelope(nil, label, tx)))
	}
}

func TestAValidatorMakesNoBlockUntilItHasTheWindow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesis2(1, shortWindow))
		w.start(0)
		w.commit(0, "pay")
		snapshot := w.commit(0, "set 1")
		var log syncBuffer
		var refuses atomic.Bool
		refuses.Store(true)
		h := w.fromSnapshot(1, snapshot)
		h.config.Logger = slog.New(slog.NewTextHandler(&log, nil))
		h.config.Sources = []Source{onlyReceipts(sourceFuncs{feed: func(ctx context.Context, q Query) (feed, error) {
			if refuses.Load() {
				return nil, consensus.ErrTrimmed
			}
			return w.source(0).Feed(ctx, q)
		}}, w.source(0))}
		w.start(1)
		time.Sleep(time.Second)
		h.proposeBare("pay", "new")
		time.Sleep(20 * time.Second)
		require.Equal(t, snapshot, h.Status().Applied)
		require.ErrorContains(t, h.Status().LastFeedError, "source 0: fetching the receipts of block 2")
		require.Contains(t, log.String(), "fetching the receipts of block 2")

		require.NoError(t, h.stop())
		sources := h.config.Sources
		h.config.Sources = nil
		w.start(1)
		time.Sleep(time.Second)
		require.ErrorContains(t, h.Status().LastFeedError, "no source and no peer")
		require.NoError(t, h.stop())
		h.config.Sources = sources
		w.start(1)

		refuses.Store(false)
		w.reach(snapshot+1, 1)
		require.Equal(t, map[string]int{"new": 1}, h.ledger.counts())
		require.Contains(t, log.String(), "the window is whole")
	})
}

type syncBuffer struct {
	mu     sync.Mutex
	buffer bytes.Buffer
}

func (b *syncBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.Write(p)
}

func (b *syncBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.String()
}

func TestALackEndsWhenTheChainHasMovedOnByAWindow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesis2(1, shortWindow))
		w.start(0)
		w.fromSnapshot(1, w.grow(0, 3))
		f := w.follower(1, onlyReceipts(down(), w.source(0)))
		w.reach(w.grow(0, shortWindow-1), 1)
		require.False(t, f.view.Load().Current())
		w.reach(w.grow(0, 1), 1)
		require.True(t, f.view.Load().Current())
	})
}

func TestFetchingTheWindowSurvivesACrashAtEveryStep(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesis2(1, shortWindow))
		w.start(0)
		w.grow(0, 4)
		w.commit(0, "set 0*2")
		snapshot := w.grow(0, 3)
		top := w.grow(0, 2)
		// The receipts come one by one, between the blocks.
		slow := tampering(w.source(0), func(ctx context.Context, p []byte) ([]byte, error) {
			return p, lifecycle.Pause(ctx, 10*time.Millisecond)
		})
		step := 1
		for crashed := true; crashed; step++ {
			f := w.fromSnapshot(1, snapshot)
			f.fuse.Arm(step)
			w.follower(1, slow)
			time.Sleep(2 * time.Second)
			crashed = w.revive(1)
			f.fuse.Arm(0)
			w.recalls(1)
			w.reach(top, 1)
			w.requireSameReceipts(top, uint64(top), 1)

			// All is on the disk now, so no source is needed.
			require.NoError(t, f.stop())
			w.follower(1, down())
			require.Zero(t, w.recalls(1), "at step %d", step)
		}
		require.Greater(t, step, 20)
	})
}

func TestEachFaultySourceOfReceiptsCostsOneTurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesis2(1, shortWindow))
		w.start(0)
		snapshot := w.grow(0, 20)
		fork := newWorld(t, w.genesis)
		fork.start(0)
		fork.commit(0, "another history")
		fork.grow(0, 20)

		faults := badSources()
		faults["has a fork"] = func(Source) Source { return fork.source(0) }
		faults["sends nothing"] = func(Source) Source { return canned(nil) }
		faults["sends blocks"] = func(honest Source) Source { return canned(readFeed(t, honest, Query{From: snapshot, Count: 1})) }
		faults["promises a huge header"] = func(Source) Source { return canned([]byte{1, 255, 255, 255, 255}) }
		for name, fault := range faults {
			f := w.fromSnapshot(1, snapshot)
			bad := onlyReceipts(fault(w.source(0)), w.source(0))
			w.follower(1, bad, bad, bad, w.source(0))
			require.LessOrEqual(t, w.recalls(1), 3*tuning.FeedTurn, name)
			w.requireSameReceipts(snapshot, shortWindow, 1)
			if name != "drips" {
				require.ErrorContains(t, f.Status().LastFeedError, "fetching the receipts", name)
			}
		}
	})
}

// isReceiptsRequest returns the id of a message that is one.
func isReceiptsRequest(channel uint64, msg []byte) (mesh.RequestID, bool) {
	id, body, err := mesh.DecodeRequest(msg, 0)
	request, isFeed := body.(mesh.FeedRequest)
	return id, channel == mesh.Channel && err == nil && isFeed && request.Cursor.Receipts
}

func TestOneHonestPeerSuppliesTheWindow(t *testing.T) {
	for name, spoil := range map[string]func(*mesh.FeedReply) (sent bool){
		"mute":  func(*mesh.FeedReply) bool { return false },
		"lies":  func(r *mesh.FeedReply) bool { r.Pieces[len(r.Pieces)/2] ^= 1; return true },
		"lacks": func(r *mesh.FeedReply) bool { r.Pieces = nil; return true },
		"drips": func(r *mesh.FeedReply) bool {
			*r = mesh.FeedReply{Next: format.FeedCursor{Query: format.Query{From: 1, Count: 1}}, Pieces: []byte{1}}
			return true
		},
	} {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(t, genesis2(6, shortWindow))
			w.delay = 20 * time.Millisecond
			w.start(upTo(5)...)
			snapshot := w.grow(0, 4)
			w.reach(snapshot, upTo(5)...)
			peers := slices.DeleteFunc(format.Sorted(innerValidators(w.genesis.Validators)), func(v format.Validator) bool { return v.Key == keyOf(5) })
			honest := peers[len(peers)-1].Key // It is asked last.
			asked := make(map[mesh.RequestID]bool)
			w.setFilter(func(channel uint64, from, _ crypto.PublicKey, msg []byte) []byte {
				if id, found := isReceiptsRequest(channel, msg); found {
					asked[id] = true
				}
				reply, err := mesh.DecodeReply(bytes.Clone(msg))
				if err != nil || !asked[reply.ID] || from == honest {
					return msg
				}
				content, err := mesh.DecodeFeedReply(reply.Content)
				if err != nil || !spoil(&content) {
					return nil
				}
				reply.Content = content.Encode()
				return reply.Encode()
			})
			w.fromSnapshot(5, snapshot)
			w.start(5)
			w.reach(snapshot, 5)
			require.LessOrEqual(t, w.recalls(5), 4*tuning.FeedTurn+2*w.delay+tuning.PeerRequests*tuning.PeerRest, name)
			w.requireSameReceipts(snapshot, uint64(snapshot), 5)
		})
	}
}

func TestAWindowOf600BlocksTakesOneRoundTrip(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := genesis2(1, 600)
		g.Interval = 10 * time.Millisecond
		w := newWorld(t, g)
		w.start(0)
		w.grow(0, 610)
		snapshot := w.commit(0, "set 0 1")
		w.fromSnapshot(1, snapshot)
		var requests atomic.Int32
		w.setFilter(func(channel uint64, _, _ crypto.PublicKey, msg []byte) []byte {
			if _, found := isReceiptsRequest(channel, msg); found {
				requests.Add(1)
			}
			return msg
		})
		w.start(1)
		w.recalls(1)
		require.EqualValues(t, 1, requests.Load())
		w.requireSameReceipts(snapshot, 600, 1)
	})
}

// growLarge makes a block whose receipts take about so many kilobytes.
func (w *world) growLarge(kilobytes int) {
	w.grow(0, 1) // The next block now waits for its interval.
	for i := range kilobytes {
		w.host(0).proposeBare(fmt.Sprintf("%d %d %1000s", w.host(0).Status().Applied, i, ""))
	}
	time.Sleep(time.Second)
}

// A countingDisk counts the reads of the log of receipts.
type countingDisk struct {
	Disk
	reads *atomic.Int64
}

type countingLog struct {
	consensus.Storage
	reads *atomic.Int64
}

func (d countingDisk) Open(name string) (consensus.Storage, error) {
	s, err := d.Disk.Open(name)
	if name == "receipts" {
		return countingLog{s, d.reads}, err
	}
	return s, err
}

func (l countingLog) Read(from uint64) iter.Seq2[[]byte, error] {
	l.reads.Add(1)
	return l.Storage.Read(from)
}

func TestLargeReceiptsComeInPiecesOverASlowLink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesis2(1, shortWindow))
		w.delay = 200 * time.Millisecond
		var reads atomic.Int64
		w.host(0).files = countingDisk{w.host(0).disk, &reads}
		w.start(0)
		w.growLarge(2500)
		w.growLarge(2500)
		snapshot := w.commit(0, "set 0 1")
		w.fromSnapshot(1, snapshot)
		w.start(1)
		w.recalls(1)
		w.requireSameReceipts(snapshot, uint64(snapshot), 1)

		feed, err := w.source(0).Feed(t.Context(), Query{From: snapshot, Count: uint64(snapshot), Receipts: true})
		require.NoError(t, err)
		var total int
		reads.Store(0)
		for piece, err := feed.(*stream).next(); err == nil; piece, err = feed.(*stream).next() {
			require.LessOrEqual(t, cap(piece), tuning.PartBytes+tuning.PartBytes/8, "a reader that is stuck holds this")
			total += len(piece)
		}
		require.Greater(t, total, 5_000_000)
		require.Less(t, reads.Load(), int64(2*total/tuning.ChunkBytes), "no list is read again for each piece")
		require.NoError(t, feed.Close())
	})
}

func TestTheWindowComesOverHTTPInPages(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesis2(1, shortWindow))
		w.start(0)
		w.commit(0, "set 0*2")
		snapshot := w.grow(0, 4)
		// The source is so slow that a page ends after each item.
		slow := tampering(w.source(0), func(ctx context.Context, p []byte) ([]byte, error) {
			return p, lifecycle.Pause(ctx, 2*tuning.PagePause)
		})
		client, proxy := throughRecorder(Handler(slow))
		q := Query{From: snapshot, Count: uint64(snapshot), Receipts: true}
		require.Equal(t, readFeed(t, w.source(0), q), readFeed(t, client, q))
		require.EqualValues(t, snapshot, proxy.requests.Load())

		w.fromSnapshot(1, snapshot)
		w.follower(1, client)
		w.recalls(1)
		w.requireSameReceipts(snapshot, uint64(snapshot), 1)
		for _, bad := range []string{"receipts=yes", "receipts=true", "receipts=true&from=1&count=2"} {
			require.Equal(t, http.StatusBadRequest, recordRequest(Handler(slow), http.MethodGet, "/feed?"+bad).Code, bad)
		}

		earlier, _ := throughRecorder(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			require.NotContains(t, r.URL.RawQuery, "receipts")
		}))
		readFeed(t, earlier, Query{From: 1})
	})
}

func TestNoQueryForReceiptsStopsANode(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		old := running(t, 1)
		old.grow(0, 1)
		_, err := old.host(0).Feed(t.Context(), Query{From: 1, Count: 1, Receipts: true})
		require.ErrorContains(t, err, "Format1")
		old.grow(0, 1)

		w := newWorld(t, genesis2(1, shortWindow))
		w.start(0)
		top := w.grow(0, 20)
		for _, q := range []Query{
			{}, {Count: 1}, {From: 1}, {From: 1, Count: 2}, {From: 2, Count: 1, Trusted: 1}, {From: 1, Count: 1, HeadersOnly: true},
			{From: top + 1, Count: 1}, {From: math.MaxUint64, Count: math.MaxUint64},
		} {
			q.Receipts = true
			_, err := w.host(0).Feed(t.Context(), q)
			require.ErrorContains(t, err, "receipts", "%+v", q)
		}
		w.grow(0, 1)

		// A node gives what it has, and then says that the rest is gone.
		f := w.fromSnapshot(1, top+1)
		w.follower(1, w.source(0))
		w.recalls(1)
		_, err = f.Feed(t.Context(), Query{From: 1, Count: 1, Receipts: true})
		require.ErrorIs(t, err, consensus.ErrTrimmed)
		feed, err := f.Feed(t.Context(), Query{From: top, Count: uint64(top), Receipts: true})
		require.NoError(t, err)
		data, err := io.ReadAll(feed)
		require.ErrorIs(t, err, consensus.ErrTrimmed)
		require.Equal(t, readFeed(t, w.source(0), Query{From: top, Count: shortWindow - 1, Receipts: true}), data)
		require.NoError(t, feed.Close())
		require.NoError(t, f.life.Err())
	})
}

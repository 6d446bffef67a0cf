package chain

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/hidden"
)

// An archivist is a ledger that is a Snapshotter. A snapshot has the result as its metadata, and pieces that follow from its height.
type archivist struct {
	*ledger
	// sizes are those of each snapshot's pieces.
	sizes []int

	shelved  sync.Map
	restores atomic.Int32
}

// archive makes the application of each of some hosts an archivist.
func (w *world) archive(sizes []int, hosts ...int) {
	for _, i := range hosts {
		h := w.host(i)
		h.application = &archivist{ledger: h.ledger, sizes: sizes}
	}
}

func (h *host) archivist() *archivist { return h.application.(*archivist) }

func (a *archivist) take(t testing.TB, height Height) {
	a.mu.Lock()
	defer a.mu.Unlock()
	metadata, err := json.Marshal(a.results[height])
	require.NoError(t, err)
	a.shelved.Store(height, Snapshot{Height: height, Encoding: 7, Pieces: len(a.sizes), Metadata: metadata})
}

func (a *archivist) Snapshots(context.Context) (list []Snapshot, _ error) {
	for _, s := range a.shelved.Range {
		list = append(list, s.(Snapshot))
	}
	return list, nil
}

func (a *archivist) SnapshotPiece(_ context.Context, s Snapshot, index int) ([]byte, error) {
	return bytes.Repeat([]byte{byte(s.Height) + byte(index)}, a.sizes[index]), nil
}

func (a *archivist) Restore(_ context.Context, s Snapshot, header Header, pieces iter.Seq2[[]byte, error]) error {
	a.restores.Add(1)
	var result Result
	if err := json.Unmarshal(s.Metadata, &result); err != nil {
		return err
	}
	index := 0
	for piece, err := range pieces {
		if err != nil {
			return err
		}
		if len(piece) != a.sizes[index] || bytes.Count(piece, []byte{byte(s.Height) + byte(index)}) != len(piece) {
			return fmt.Errorf("piece %d is wrong", index)
		}
		index++
	}
	if index != len(a.sizes) || s.Encoding != 7 || header.Height != s.Height || result.State != header.State {
		return errors.New("it is not the signed state")
	}
	a.restore(&ledger{results: map[Height]Result{s.Height: result}}, s.Height)
	return nil
}

// mixedSizes are pieces that are empty, lie within a part, and span several.
var mixedSizes = []int{0, 5, 2*format.SnapshotPartBytes + 1, 0, format.SnapshotPartBytes / 2}

// prune has some hosts offer a snapshot of a height, and drop the blocks up to that.
func (w *world) prune(height Height, hosts ...int) {
	w.reach(w.grow(hosts[0], 1), hosts...)
	for _, i := range hosts {
		w.host(i).archivist().take(w.t, height)
		w.host(i).Release(height)
	}
	for _, i := range hosts {
		offers := func() bool { return slices.Contains(w.host(i).Status().Snapshots.Offered, height) }
		require.Eventually(w.t, offers, time.Minute, 10*time.Millisecond)
	}
}

func TestNewNodesRestoreThemselves(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesisOf(6))
		w.archive(mixedSizes, upTo(7)...)
		w.start(upTo(5)...)
		w.commit(0, "set 0*9 1*9 2*9 3*9 4*9 5*9")
		w.commit(0, "set 0 1 2 3 4 5")
		height := w.commit(0, "before")
		w.prune(height, upTo(5)...)

		w.start(5)
		w.follower(6, w.host(0).Node, w.host(1).Node)
		w.reach(height, 5, 6)
		w.commit(5, "through the validator")
		require.NoError(t, w.host(4).stop())
		w.commit(6, "through the follower")
		w.agree(0, 1, 2, 3, 5, 6)
		for _, i := range []int{5, 6} {
			h := w.host(i)
			require.Equal(t, height, h.ledger.base)
			require.EqualValues(t, 1, h.archivist().restores.Load())
			require.Equal(t, SnapshotStatus{}, h.Status().Snapshots)
			require.NotContains(t, h.disk.Names(), "snapshot-1")
		}
		if inFormat2(t) {
			again, err := w.host(5).SubmitWait(w.context(), []byte("before"))
			require.NoError(t, err)
			require.Equal(t, height, again, "the window has the blocks before the snapshot")
		}
	})
}

func TestANodeRestoresItselfOverHTTP(t *testing.T) {
	w := running(t, 1)
	require.NoError(t, w.host(0).stop())
	w.archive(mixedSizes, 0, 1)
	w.start(0)
	height := w.grow(0, 1)
	w.prune(height, 0)
	w.host(1).files = Dir(t.TempDir())
	withoutSnapshots := HTTP(serve(t, w.source(0)), nil)
	f := w.follower(1, withoutSnapshots, HTTP(serve(t, w.host(0).Node), nil))
	w.reach(height+1, 1)
	require.NoError(t, f.stop())
	require.Equal(t, height, f.ledger.base)
}

// A gatedSource passes on the parts that it is allowed to, and counts the requests for each.
type gatedSource struct {
	*Node
	allowed atomic.Int32
	mu      sync.Mutex
	served  []uint32
}

func (g *gatedSource) SnapshotPart(ctx context.Context, id crypto.Digest, part uint32) ([]byte, error) {
	if g.allowed.Add(-1) < 0 {
		<-ctx.Done()
		return nil, ctx.Err()
	}
	g.mu.Lock()
	g.served = append(g.served, part)
	g.mu.Unlock()
	return g.Node.SnapshotPart(ctx, id, part)
}

// offering returns a world whose sole validator has only a snapshot, and the height of that. Host 1 is an archivist too.
func offering(t *testing.T) (*world, Height) {
	w := newWorld(t, genesisOf(1))
	w.archive(mixedSizes, 0, 1)
	w.start(0)
	height := w.grow(0, 2)
	w.prune(height, 0)
	return w, height
}

func TestStatusShowsADownloadThatGoesOnAfterARestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, height := offering(t)
		source := &gatedSource{Node: w.host(0).Node}
		source.allowed.Store(2)
		f := w.follower(1, source)
		time.Sleep(time.Second)
		s := f.Status().Snapshots
		require.Equal(t, height, s.Height)
		require.Greater(t, s.Fetched, uint64(format.SnapshotPartBytes))
		require.EqualValues(t, 3*format.SnapshotPartBytes/2+6, s.Bytes-s.Fetched)

		require.NoError(t, f.stop())
		source.allowed.Store(100)
		w.start(1)
		w.agree(0, 1)
		require.Equal(t, []uint32{0, 1, 2, 3}, source.served)
	})
}

func TestANodeSaysWhyItTakesNoSnapshot(t *testing.T) {
	for reason, edit := range map[string]func(*world, *host){
		"MaxBytes":       func(_ *world, f *host) { f.config.Snapshots.MaxBytes = format.SnapshotPartBytes },
		"Config.Trusted": func(w *world, f *host) { f.config.Trusted = w.host(0).Status().Signed },
		"piece 1":        func(_ *world, f *host) { f.archivist().sizes = []int{0, 6} },
		"panic":          func(_ *world, f *host) { f.archivist().sizes = nil },
	} {
		synctest.Test(t, func(t *testing.T) {
			w, _ := offering(t)
			edit(w, w.host(1))
			f := w.follower(1, w.host(0).Node)
			time.Sleep(tuning.RefusalTime / 2)
			require.ErrorContains(t, f.Status().Snapshots.LastError, reason)
			require.Zero(t, f.Status().Applied)
			require.LessOrEqual(t, f.archivist().restores.Load(), int32(1))
		})
	}
}

func TestANodeThatWantsEveryBlockRestoresNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, _ := offering(t)
		w.host(1).config.Snapshots.EveryBlock = true
		f := w.follower(1, w.host(0).Node)
		time.Sleep(time.Minute)
		require.Zero(t, f.archivist().restores.Load())
		require.ErrorContains(t, f.Status().LastFeedError, "block 1")
	})
}

func TestASnapshotterStillStartsFromASnapshotThatItWasGiven(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, height := offering(t)
		w.host(1).ledger.restore(w.host(0).ledger, height)
		f := w.follower(1, w.host(0).Node)
		w.agree(0, 1)
		require.Zero(t, f.archivist().restores.Load())
	})
}

func TestASnapshotThatWasGivenAndIsTooOldIsReplaced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, height := offering(t)
		w.host(1).ledger.restore(w.host(0).ledger, height-1)
		f := w.follower(1, w.host(0).Node)
		w.agree(0, 1)
		require.Equal(t, height, f.ledger.base)
	})
}

func TestAnApplicationThatIsBehindItsOwnNodeIsRestored(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, _ := offering(t)
		f := w.follower(1, w.host(0).Node)
		w.agree(0, 1)
		require.NoError(t, f.stop())
		f.ledger.restore(w.host(0).ledger, 1)
		f.config.Snapshots.EveryBlock = true
		w.start(1)
		require.ErrorIs(t, f.ended(), consensus.ErrTrimmed)

		f.config.Snapshots.EveryBlock = false
		w.start(1)
		height := w.grow(0, 1)
		w.prune(height, 0)
		w.reach(height+1, 1)
		w.agree(0, 1)
		require.Equal(t, height, f.ledger.base)
	})
}

func TestAnApplicationWithOneTryWaitsForASlowSnapshot(t *testing.T) {
	for _, once := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(t, genesisOf(1))
			w.archive(mixedSizes, 0, 1)
			w.start(0)
			height := w.grow(0, 2)
			hidden.Of(&w.host(1).config.Snapshots).Once = once
			source := &gatedSource{Node: w.host(0).Node}
			w.host(0).archivist().take(t, height)
			time.Sleep(2 * tuning.ListInterval)
			f := w.follower(1, source)
			time.Sleep(3 * tuning.HoldTime)
			require.Equal(t, once, f.Status().Applied == 0)
		})
	}
}

func TestAnApplicationWithOneTryTakesTheBlocksIfNothingIsOffered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesisOf(1))
		w.archive(mixedSizes, 0, 1)
		w.start(0)
		w.grow(0, 2)
		hidden.Of(&w.host(1).config.Snapshots).Once = true
		f := w.follower(1, w.host(0).Node)
		time.Sleep(tuning.HoldTime / 2)
		require.Zero(t, f.Status().Applied)
		w.agree(0, 1)
	})
}

// A bungler is left with a false state by any snapshot.
type bungler struct{ *archivist }

func (b bungler) Restore(_ context.Context, s Snapshot, _ Header, _ iter.Seq2[[]byte, error]) error {
	b.restore(&ledger{results: map[Height]Result{s.Height: {}}}, s.Height)
	return nil
}

func TestARuinedApplicationStopsItsNodeUntilItHasATrueState(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, height := offering(t)
		f := w.host(1)
		f.application = bungler{f.archivist()}
		hidden.Of(&f.config.Snapshots).Once = true
		w.follower(1, w.host(0).Node)
		require.ErrorContains(t, f.ended(), "reset the application")
		w.start(1)
		require.ErrorIs(t, f.ended(), ErrDiverged)

		f.ledger.restore(w.host(0).ledger, height+1)
		w.start(1)
		w.agree(0, 1)
	})
}

// A peeker notes what its node has stored when it is asked for its last block.
type peeker struct {
	*ledger
	host  *host
	first Height
	last  Header
}

func (p *peeker) Last(ctx context.Context) (Height, Result, error) {
	p.first, p.last = hidden.Of(p.host.Node).Stored()
	return p.ledger.Last(ctx)
}

func TestLastCanTellWhatIsStored(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, height := offering(t)
		f := w.follower(1, w.host(0).Node)
		w.agree(0, 1)
		signed := f.Status().Signed
		require.NoError(t, f.stop())
		p := &peeker{ledger: f.ledger, host: f}
		f.application = p
		w.start(1)
		w.agree(0, 1)
		require.Equal(t, height+1, p.first)
		require.Equal(t, signed, p.last)
	})
}

func TestAllReadersTogetherGetTheRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const readers = 8
		w, _ := offering(t)
		h := w.host(0)
		offer := offerOf(t, h.Node)
		start := time.Now()
		var group sync.WaitGroup
		for range readers + 1 {
			group.Go(func() {
				if _, err := h.SnapshotPart(t.Context(), offer.ID, 1); err != nil {
					t.Error(err)
				}
			})
		}
		group.Wait()
		require.GreaterOrEqual(t, time.Since(start), readers*format.SnapshotPartBytes*time.Second/tuning.SnapshotRate)
		require.Less(t, time.Since(start), time.Second)
	})
}

func offerOf(t testing.TB, source SnapshotSource) format.SnapshotOffer {
	data, err := source.SnapshotCatalog(t.Context())
	require.NoError(t, err)
	catalog, err := format.DecodeCatalog(data)
	require.NoError(t, err)
	require.Len(t, catalog.Offers, 1)
	return catalog.Offers[0]
}

func TestARateThatIsTooLowIsRefused(t *testing.T) {
	config := Config{Genesis: genesisOf(1), Snapshots: SnapshotConfig{Rate: -1}}
	_, err := New(config)
	require.ErrorContains(t, err, "Config.Snapshots.Rate is -1")
}

func TestASnapshotAgainstAVoteStopsAValidatorUntilItMaySignAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := genesisOf(6)
		g.Format = Format2
		w := newWorld(t, g)
		w.archive(mixedSizes, upTo(6)...)
		w.start(upTo(5)...)
		height := w.grow(0, 2)
		w.prune(height, upTo(5)...)
		h := w.host(5)
		disk, err := store.Open(w.host(0).rules, h.disk)
		require.NoError(t, err)
		require.NoError(t, disk.PutPledges([]store.Pledge{{HeaderRef: format.HeaderRef{Height: format.Height(height), Digest: crypto.Digest{1}}}}))
		require.NoError(t, disk.Close())

		for range 2 {
			w.start(5)
			require.ErrorContains(t, h.ended(), "Config.SignAgain")
			require.NoError(t, h.Status().Snapshots.LastError, "no supplier is to blame")
		}
		h.config.SignAgain = height
		w.start(5)
		w.agree(upTo(6)...)
		require.EqualValues(t, 1, h.archivist().restores.Load())
	})
}

// A wrecker is an archivist whose first Restore leaves a state that Last cannot read.
type wrecker struct {
	*archivist
	wrecked atomic.Bool
}

func (w *wrecker) Last(ctx context.Context) (Height, Result, error) {
	if w.wrecked.Load() {
		return 0, Result{}, errors.New("the state is in pieces")
	}
	return w.archivist.Last(ctx)
}

func (w *wrecker) Restore(ctx context.Context, s Snapshot, header Header, pieces iter.Seq2[[]byte, error]) error {
	w.wrecked.Store(w.restores.Load() == 0)
	return w.archivist.Restore(ctx, s, header, pieces)
}

func TestABrokenStateGetsNoBlockAlsoAfterARestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, height := offering(t)
		f := w.host(1)
		f.application = &wrecker{archivist: f.archivist()}
		w.follower(1, w.host(0).Node)
		time.Sleep(tuning.RefusalTime / 2)
		require.ErrorContains(t, f.Status().Snapshots.LastError, "in pieces")
		require.Zero(t, f.Status().Applied)
		require.NoError(t, f.stop())
		require.Empty(t, f.ledger.all())
		w.start(1)
		w.reach(height+1, 1)
	})
}

// A teaser shows the newest header of a node to whoever asks for just that, and claims to have dropped every block.
type teaser struct{ *Node }

func (s teaser) Feed(ctx context.Context, q Query) (feed, error) {
	if q.From != 0 {
		return nil, consensus.ErrTrimmed
	}
	return s.Node.Feed(ctx, q)
}

func (teaser) SnapshotCatalog(context.Context) ([]byte, error) {
	return format.Catalog{First: 100, Last: 100}.Encode(), nil
}

// Host 5 is faulty, and host 4 is down for a while. So only host 5 has the last header of the epoch, until the others vote with host 4.
func TestAHeaderThatIsWithheldStopsNoValidatorFromVoting(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesis2(6, 0))
		w.archive(mixedSizes, upTo(6)...)
		w.silence(5)
		w.start(5)
		for i := range 4 {
			w.host(i).config.Sources = []Source{teaser{w.host(5).Node}}
		}
		w.start(upTo(4)...)
		require.NoError(t, w.host(0).Submit(t.Context(), []byte(restake)))
		w.reach(1, 5)
		time.Sleep(time.Minute)
		require.Equal(t, Height(1), w.host(0).Status().Known)
		require.Zero(t, w.host(0).Status().Signed.Height)

		w.start(4)
		w.reachStrong(1, upTo(5)...)
		require.Equal(t, Height(1), w.host(0).Status().First, "no block is skipped")
	})
}

// An eraser is an archivist whose first Restore is cut short, when it has overwritten the state but not yet written the height.
type eraser struct {
	*archivist
	crash func()
}

func (e *eraser) Restore(ctx context.Context, s Snapshot, header Header, pieces iter.Seq2[[]byte, error]) error {
	if e.restores.Load() > 0 {
		return e.archivist.Restore(ctx, s, header, pieces)
	}
	e.restores.Add(1)
	e.restore(&ledger{results: map[Height]Result{0: {State: crypto.Digest{1}}}}, 0)
	e.crash()
	return ctx.Err()
}

func TestAStateThatNoHeaderConfirmsGetsNoBlockAfterACrashInRestore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesisOf(1))
		w.archive(mixedSizes, 0, 1)
		w.start(0)
		f := w.follower(1, w.host(0).Node)
		w.reach(w.grow(0, 2), 1)
		require.NoError(t, f.stop())
		height := w.grow(0, 2)
		w.prune(height, 0)

		ctx, crash := context.WithCancel(t.Context())
		f.config.Application = &eraser{archivist: f.archivist(), crash: crash}
		node, err := New(f.config)
		require.NoError(t, err)
		require.NoError(t, node.Run(ctx))

		w.start(1)
		w.agree(0, 1)
		require.Equal(t, height, f.ledger.base)
	})
}

// An overwriter takes any snapshot's word for its state.
type overwriter struct{ *archivist }

func (o overwriter) Restore(_ context.Context, s Snapshot, _ Header, _ iter.Seq2[[]byte, error]) error {
	var result Result
	err := json.Unmarshal(s.Metadata, &result)
	o.restore(&ledger{results: map[Height]Result{s.Height: result}}, s.Height)
	return err
}

// Nobody honest has a snapshot that could mend the late one, and the quorum needs that once the liar falls mute.
func TestOneValidatorsOfferSpoilsNoOtherThatCanGetTheBlocks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const late, liar = 4, 5
		w := newWorld(t, genesis2(6, 0))
		w.archive(mixedSizes, upTo(6)...)
		w.start(0, 1, 2, 3, liar)
		w.reach(w.grow(0, 2), liar)
		metadata, err := json.Marshal(Result{State: crypto.Digest{9}})
		require.NoError(t, err)
		w.host(liar).archivist().shelved.Store(Height(1), Snapshot{Height: 1, Metadata: metadata})
		time.Sleep(3 * time.Second)
		require.Equal(t, []Height{1}, w.host(liar).Status().Snapshots.Offered)

		w.host(late).application = overwriter{w.host(late).archivist()}
		w.start(late)
		time.Sleep(10 * time.Second)
		require.NoError(t, w.host(liar).stop())
		w.reachStrong(w.grow(0, 1), late)
	})
}

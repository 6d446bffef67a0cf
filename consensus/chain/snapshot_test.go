package chain

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

// forgetful returns a world of six, of which five run and keep little.
func forgetful(t *testing.T) *world {
	g := genesisOf(6)
	g.Params.Depth = 8
	w := newWorld(t, g)
	for i := range 6 {
		w.host(i).config.Tune = func(c *consensus.Config) {
			c.RetainBytes = 1
			// At this depth a validator that returns may wait seconds for its first transaction,
			// which at the default pace takes thousands of empty rounds.
			c.MinRoundInterval = testsize.Pick(20*time.Millisecond, 0)
		}
	}
	w.start(upTo(5)...)
	return w
}

// outrun makes blocks until the Cores of the running hosts have trimmed commits after a height.
func (w *world) outrun(hosts ...int) (height Height) {
	from := w.host(0).Status().Core.Committed
	for _, i := range hosts {
		for w.host(i).Status().Core.First <= from+1 {
			height = w.commit(0, fmt.Sprintf("%30000d", w.random.Uint64()))
			require.Less(w.t, height, Height(500))
		}
	}
	return height
}

func TestAValidatorBehindItsPeersLogsRecoversUnaided(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := forgetful(t)
		w.start(5)
		w.reach(w.grow(0, 3), 5)
		require.NoError(t, w.host(5).stop())
		w.outrun(upTo(5)...)
		w.start(5)
		w.commit(5, "taken while stranded")
		require.NoError(t, w.host(4).stop())
		w.commit(5, "it is needed now")
		w.agree(0, 1, 2, 3, 5)
		requireOnce(t, w.host(0).ledger, []string{"taken while stranded"})
	})
}

func TestAValidatorStartsFromASnapshot(t *testing.T) {
	for _, lived := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			w := forgetful(t)
			if lived {
				w.start(5)
				w.reach(w.grow(0, 2), 5)
				require.NoError(t, w.host(5).stop())
			}
			w.commit(0, "set 0*9 1*9 2*9 3*9 4*9 5*9")
			w.commit(0, "set 0 1 2 3 4 5")
			snapshot := w.outrun(upTo(5)...)
			w.reach(w.grow(0, 3), upTo(5)...)
			for i := range 5 {
				w.host(i).Release(snapshot)
			}
			h := w.host(5)
			h.ledger.restore(w.host(0).ledger, snapshot)
			w.start(5)
			w.commit(5, "through the restored one")
			require.NoError(t, w.host(4).stop())
			w.commit(5, "it is needed now")
			require.Equal(t, snapshot+1, h.Status().First)
			require.Equal(t, []string{"bodies", "epoch-2", "epochs", "fork", "headers", "pool", "quorums", "receipts", "votes"}, h.disk.Names())

			require.NoError(t, h.stop())
			w.start(5)
			last := w.commit(5, "after a restart")
			w.agree(0, 1, 2, 3, 5)
			light, err := NewVerifier(w.genesis, Header{})
			require.NoError(t, err)
			_, err = light.Block(t.Context(), h, last)
			require.NoError(t, err, "it has the epochs' headers too")
			_, err = light.Block(t.Context(), h, snapshot)
			require.ErrorIs(t, err, consensus.ErrTrimmed)
		})
	}
}

func TestASnapshotAtAnyHeightSurvivesACrashAtEveryStep(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := running(t, 1)
		for _, tx := range []string{"a", "set 0*2", "set 0*3", "b", "c"} {
			w.commit(0, tx)
		}
		f := w.follower(1, w.source(0))
		for height := Height(1); height <= 5; height++ {
			for step, crashed := 1, true; crashed; step++ {
				require.NoError(t, f.stop())
				f.wipe()
				f.ledger.restore(w.host(0).ledger, height)
				f.fuse.Arm(step)
				w.start(1)
				time.Sleep(2 * time.Second)
				crashed = w.revive(1)
				f.fuse.Arm(0)
				w.agree(0, 1)
			}
		}
	})
}

func TestAForgedSnapshotIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := running(t, 1)
		w.grow(0, 3)
		f := w.host(1)
		f.ledger.restore(w.host(0).ledger, 2)
		f.ledger.results[2] = w.host(0).ledger.results[1]
		w.follower(1, w.source(0))
		require.ErrorIs(t, f.ended(), ErrDiverged)
		require.Empty(t, f.ledger.all())
		f.ledger.results[2] = Result{State: w.host(0).ledger.results[2].State, Validators: validatorsOf(1)}
		w.start(1)
		require.ErrorIs(t, f.ended(), ErrDiverged)

		f.ledger.restore(w.host(0).ledger, 2)
		w.start(1)
		w.agree(0, 1)
	})
}

func TestReleaseDropsBlocksAndKeepsTheEpochs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := running(t, 1)
		h := w.host(0)
		w.commit(0, "set 0*2")
		last := w.grow(0, 5)
		h.Release(3)
		synctest.Wait()
		require.Equal(t, Height(4), h.Status().First)
		_, err := h.Feed(t.Context(), Query{From: 3})
		require.ErrorIs(t, err, consensus.ErrTrimmed)
		light, err := NewVerifier(w.genesis, Header{})
		require.NoError(t, err)
		_, err = light.Block(t.Context(), h, 4)
		require.NoError(t, err)

		h.Release(last + 100)
		synctest.Wait()
		require.NoError(t, h.stop())
		w.start(0)
		require.Equal(t, last+1, w.grow(0, 1))
		synctest.Wait()
		require.Equal(t, last, h.Status().First, "the newest is retained")
		_, err = light.Header(t.Context(), h, 1)
		require.NoError(t, err)

		require.NoError(t, h.stop())
		h.ledger.restore(h.ledger, 2)
		w.start(0)
		require.ErrorIs(t, h.ended(), consensus.ErrTrimmed)
	})
}

func TestAnotherFirstStateIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := genesisOf(1)
		g.State[0] = 1
		w := newWorld(t, g)
		w.start(0)
		require.ErrorIs(t, w.host(0).ended(), ErrDiverged)
		w.host(0).ledger.results[0] = Result{State: g.State}
		w.start(0)
		w.grow(0, 1)
	})
}

func TestAValidatorThatWasCutOffLosesNoTransaction(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := forgetful(t)
		w.start(5)
		w.reach(w.grow(0, 3), 5)
		time.Sleep(2 * time.Second)
		w.setFilter(func(_ uint64, from, to crypto.PublicKey, msg []byte) []byte {
			if from == keyOf(5) || to == keyOf(5) {
				return nil
			}
			return msg
		})
		require.NoError(t, w.host(5).Submit(t.Context(), []byte("pay")))
		w.outrun(upTo(5)...)
		w.setFilter(nil)
		time.Sleep(30 * time.Second)
		w.commit(5, "it is back")
		require.Equal(t, 1, w.host(5).ledger.counts()["pay"])
	})
}

func TestATrueSnapshotMendsADivergedValidator(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesisOf(6))
		h := w.host(5)
		h.ledger.corrupt = spoilState(1, 1)
		w.setFilter(func(channel uint64, _, to crypto.PublicKey, msg []byte) []byte {
			if channel == mesh.Channel && to == keyOf(5) { // the votes are late
				return nil
			}
			return msg
		})
		w.start(upTo(6)...)
		top := w.grow(0, 3)
		time.Sleep(time.Second)
		w.setFilter(nil)
		require.ErrorIs(t, h.ended(), ErrDiverged)
		h.ledger.corrupt = nil
		h.ledger.restore(w.host(0).ledger, top)
		h.config.SignAgain = top
		w.start(5)
		w.commit(5, "mended")
		w.agree(upTo(6)...)
	})
}

func TestALaggardThatNeedsASnapshotSaysSo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := running(t, 6)
		w.reach(w.grow(0, 2), 5)
		require.NoError(t, w.host(5).stop())
		w.commit(0, "set 0*9 1*9 2*9 3*9 4*9 5*9")
		last := w.grow(0, 1)
		w.reach(last, upTo(5)...)
		for i := range 5 {
			w.host(i).Release(last)
		}
		w.start(5)
		time.Sleep(5 * time.Second)
		s := w.host(5).Status()
		require.Equal(t, last, s.Known)
		require.ErrorContains(t, s.LastFeedError, consensus.ErrTrimmed.Error())
	})
}

// One honest source, whose headers of 130 epochs take 130 s to arrive.
func TestASnapshotBehindManyEpochsStarts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := running(t, 1)
		for i := range 130 {
			w.commit(0, fmt.Sprint("set 0*", i+2))
		}
		top := w.grow(0, 1)
		slow := sourceFuncs{feed: func(ctx context.Context, q Query) (feed, error) {
			inner, err := w.source(0).Feed(ctx, q)
			if err != nil {
				return nil, err
			}
			return newStream(ctx, func(ctx context.Context) ([]byte, error) {
				if err := lifecycle.Pause(ctx, time.Second); err != nil {
					return nil, err
				}
				return inner.(*stream).next()
			}), nil
		}}
		w.host(1).ledger.restore(w.host(0).ledger, top)
		f := w.follower(1, slow)
		took := timeToReach(f, top, 15*time.Minute)
		require.Less(t, took, 15*time.Minute, "%d epochs are stored", f.store.Ended())
	})
}

// The snapshot and Config.Trusted are true, and the second source is honest.
func TestAForkLeavesNothingInATrustedNode(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := running(t, 1)
		fork := running(t, 1)
		w.start(1)
		w.grow(0, 1)
		w.reach(w.commit(0, "set 1"), 1)
		top := w.commit(1, "set 1*2")
		fork.commit(0, "set 0*7")
		f := w.host(3)
		f.config.Trusted = w.host(1).Status().Signed
		f.ledger.restore(w.host(1).ledger, top)
		w.follower(3, fork.source(0), w.source(1))
		w.reach(top, 3)

		light, err := NewVerifier(w.genesis, Header{})
		require.NoError(t, err)
		first, err := light.Header(w.context(), f, 1)
		require.False(t, err == nil && first.Hash == fork.host(0).Status().Signed.Hash, "it serves the fork's header")
		_, err = light.Header(w.context(), f, top)
		require.NoError(t, err, "a light client")
		require.NoError(t, f.stop())
		w.start(3)
		time.Sleep(time.Second)
		require.NoError(t, f.stop(), "a restart")
	})
}

func TestAForgedSnapshotIsNeverAwaitedAndIsReportedWhateverEndsTheRun(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := running(t, 1)
		w.grow(0, 3)
		f := w.host(1)
		f.ledger.restore(w.host(0).ledger, 2)
		f.ledger.results[2] = w.host(0).ledger.results[1]
		w.follower(1, w.source(0))
		ctx, cancel := context.WithTimeout(t.Context(), tuning.SigningAfterDivergence/2)
		defer cancel()
		require.ErrorIs(t, f.Await(ctx, 0), context.DeadlineExceeded)
		require.ErrorIs(t, f.stop(), ErrDiverged)
	})
}

// An old key signs another end of its epoch, with the true successors, and a source puts it before true headers.
func TestATrueHeaderProvesTheEndsOfAllEpochsBeforeIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := running(t, 1)
		fork := running(t, 1)
		w.start(1)
		w.grow(0, 3)
		early := w.host(0).Status().Signed
		end := w.commit(0, "set 1")
		w.reach(end, 1)
		top := w.grow(1, 2)
		fork.commit(0, "set 1")
		spliced := canned(slices.Concat(
			readFeed(t, fork.source(0), Query{From: 1, Count: 1, HeadersOnly: true}),
			readFeed(t, w.source(1), Query{Trusted: end, From: top, Count: 1, HeadersOnly: true}),
		))
		f := w.host(3)
		f.ledger.restore(w.host(1).ledger, top)
		splicing := sourceFuncs{feed: func(ctx context.Context, q Query) (feed, error) {
			if q.Receipts { // Its failure would take the place of the one that the test looks for.
				return w.source(1).Feed(ctx, q)
			}
			return spliced.Feed(ctx, q)
		}}
		w.follower(3, splicing, w.source(1))
		w.reach(top, 3)
		require.ErrorContains(t, f.Status().LastFeedError, "fork")
		light, err := NewVerifier(w.genesis, early)
		require.NoError(t, err)
		_, err = light.Header(w.context(), f, top)
		require.NoError(t, err)
	})
}

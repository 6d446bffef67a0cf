package chain

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// withholding answers probes truly, and sends no block.
func withholding(honest Source) Source {
	return sourceFuncs{submit: honest.Submit, feed: func(ctx context.Context, q Query) (feed, error) {
		if q.From != 0 {
			return nil, hang(ctx)
		}
		return honest.Feed(ctx, q)
	}}
}

func timeToReach(h *host, height Height, limit time.Duration) time.Duration {
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	start := time.Now()
	_, _ = h.await(ctx, func(v *view) bool { return v.Signed.Height >= format.Height(height) })
	return time.Since(start)
}

func TestEachSourceThatWithholdsCostsOneTurn(t *testing.T) {
	for _, faulty := range []int{2, 6, 10, 20} {
		t.Run(fmt.Sprint(faulty), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w := running(t, 1)
				top := w.grow(0, 3)
				var sources []Source
				for range faulty {
					sources = append(sources, withholding(w.source(0)))
				}
				took := timeToReach(w.follower(1, append(sources, w.source(0))...), top, time.Hour)
				require.Less(t, took, time.Duration(faulty+1)*3*tuning.FeedTurn)
			})
		})
	}
}

// Both sources are honest. Bodies stall for a while, and an hour later the one in use goes silent.
func TestTurnsAreShortAgainOnceTheNodeIsLevel(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := running(t, 1)
		var stalled [2]atomic.Bool
		var last atomic.Int64
		source := func(i int) Source {
			slow := tampering(w.source(0), func(ctx context.Context, p []byte) ([]byte, error) {
				if stalled[i].Load() {
					return nil, hang(ctx)
				}
				last.Store(int64(i))
				return p, nil
			})
			return sourceFuncs{feed: func(ctx context.Context, q Query) (feed, error) {
				if q.From == 0 {
					return w.source(0).Feed(ctx, q)
				}
				return slow.Feed(ctx, q)
			}}
		}
		stalled[0].Store(true)
		stalled[1].Store(true)
		top := w.grow(0, 3)
		f := w.follower(1, source(0), source(1))
		time.Sleep(2 * time.Minute)
		stalled[0].Store(false)
		stalled[1].Store(false)
		require.Less(t, timeToReach(f, top, time.Hour), time.Hour)
		for range 60 {
			time.Sleep(time.Minute + 123*time.Millisecond)
			w.reach(w.grow(0, 1), 1)
		}
		stalled[last.Load()].Store(true)
		require.Less(t, timeToReach(f, w.grow(0, 1), time.Hour), 2*time.Second, "to leave a silent source, after an hour of being level")
	})
}

// The second source fails at once, as one that has trimmed does, and the first then answers a probe that it held.
func TestAnHonestSourceGetsItsTurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := running(t, 1)
		top := w.grow(0, 5)
		honest := w.source(0)
		failed := lifecycle.NewSignal()
		var probes, turns atomic.Int64
		first := sourceFuncs{submit: honest.Submit, feed: func(ctx context.Context, q Query) (feed, error) {
			if !q.HeadersOnly {
				return nil, hang(ctx)
			}
			count := probes.Add(1)
			if count > 1 {
				select {
				case <-failed:
				case <-time.After(4 * time.Second):
				case <-ctx.Done():
				}
			}
			time.Sleep(time.Millisecond)
			return honest.Feed(ctx, q)
		}}
		second := sourceFuncs{submit: honest.Submit, feed: func(ctx context.Context, q Query) (feed, error) {
			if !q.HeadersOnly {
				failed.Raise()
				return nil, consensus.ErrTrimmed
			}
			time.Sleep(100 * time.Millisecond)
			return honest.Feed(ctx, q)
		}}
		third := sourceFuncs{submit: honest.Submit, feed: func(ctx context.Context, q Query) (feed, error) {
			time.Sleep(200 * time.Millisecond)
			if !q.HeadersOnly {
				turns.Add(1)
			}
			return honest.Feed(ctx, q)
		}}
		f := w.follower(1, first, second, third)
		time.Sleep(10 * time.Second)
		require.Equal(t, top, f.Status().Signed.Height, "the honest source had %d turns", turns.Load())
	})
}

func TestASlowSourceIsLeftForAFastOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := running(t, 1)
		for range 200 {
			w.grow(0, 1)
			time.Sleep(1100 * time.Millisecond)
		}
		slow := tampering(w.source(0), func(ctx context.Context, p []byte) ([]byte, error) {
			return p, lifecycle.Pause(ctx, 240*time.Millisecond)
		})
		f := w.follower(1, slow, w.source(0))
		start := time.Now()
		_, err := f.await(t.Context(), func(v *view) bool { return v.Signed.Height == 200 })
		require.NoError(t, err)
		require.Less(t, time.Since(start), 10*time.Second, "to fetch a chain that is 220 s old")
	})
}

func TestProbesReadEachEpochOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := running(t, 1)
		for i := range 60 {
			w.commit(0, fmt.Sprint("set 0*", i+2))
		}
		top := w.grow(0, 1)
		var probes, rest atomic.Int64
		counted := sourceFuncs{feed: func(ctx context.Context, q Query) (feed, error) {
			n := &rest
			if q.From == 0 {
				n = &probes
			}
			inner, err := w.source(0).Feed(ctx, q)
			if err != nil {
				return nil, err
			}
			return newStream(ctx, func(context.Context) ([]byte, error) {
				p, err := inner.(*stream).next()
				n.Add(int64(len(p)))
				return p, err
			}), nil
		}}
		w.host(1).application = slowLedger{w.host(1).ledger, 200 * time.Millisecond}
		w.follower(1, counted)
		w.reach(top, 1)
		require.Less(t, probes.Load(), rest.Load(), "bytes")
	})
}

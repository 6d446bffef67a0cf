package chain

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/pool"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// A bareForwarder is one without a pool, so no transaction waits for its turn.
type bareForwarder struct{ inner forwarder }

// seededForwarder returns one that first asks the sources in their order.
func seededForwarder(sources []Source) bareForwarder {
	shuffled := make([]Source, len(sources))
	for i, at := range rand.New(rand.NewPCG(1, 2)).Perm(len(sources)) {
		shuffled[at] = sources[i]
	}
	inner := pool.NewForwarder(len(sources), rand.New(rand.NewPCG(1, 2)))
	return bareForwarder{forwarder{sources: shuffled, lock: new(sync.Mutex), inner: inner}}
}

func (f bareForwarder) forward(ctx context.Context, tx []byte) error {
	_, err := f.inner.forward(ctx, TransactionHash(tx), tx, func(int) error { return nil })
	return err
}

func TestNoClientCanLeaveAllToASourceThatSwallows(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := running(t, 1)
		honest := sourceFuncs{feed: w.source(0).Feed, submit: func(ctx context.Context, tx []byte) error {
			if string(tx) == "invalid" {
				return consensus.ErrInvalidTransaction
			}
			if err := lifecycle.Pause(ctx, 40*time.Millisecond); err != nil {
				return err
			}
			return w.source(0).Submit(ctx, tx)
		}}
		f := w.follower(1, honest, sourceFuncs{feed: w.source(0).Feed, submit: func(context.Context, []byte) error { return nil }})
		for range 100 {
			impatient, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
			_ = f.Submit(impatient, []byte("junk"))
			cancel()
			_ = f.Submit(t.Context(), []byte("invalid"))
			require.NoError(t, f.Submit(t.Context(), []byte("pay")))
		}
		w.agree(0)
		require.Greater(t, w.host(0).ledger.counts()["pay"], 15, "of 100, where half are expected")
	})
}

func TestAFollowerSumsUpTheAnswersOfItsSources(t *testing.T) {
	invalid := consensus.ErrInvalidTransaction
	full := consensus.ErrQueueFull
	for _, c := range []struct{ first, second, want error }{
		{invalid, invalid, invalid}, {invalid, full, full}, {full, chaintest.ErrCrash, consensus.ErrOutcomeUnknown}, {invalid, nil, nil},
	} {
		answering := func(err error) Source { return sourceFuncs{submit: func(context.Context, []byte) error { return err }} }
		err := seededForwarder([]Source{answering(c.first), answering(c.second)}).forward(t.Context(), []byte("tx"))
		for _, sentinel := range []error{invalid, full, consensus.ErrOutcomeUnknown, nil} {
			require.Equal(t, errors.Is(c.want, sentinel), errors.Is(err, sentinel), "%v and %v gave %v", c.first, c.second, err)
		}
	}
}

func TestAShortDeadlineHurriesNoSource(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		taken := 0
		answeringAfter := func(delay time.Duration) Source {
			return sourceFuncs{submit: func(ctx context.Context, _ []byte) error {
				taken++
				return lifecycle.Pause(ctx, delay)
			}}
		}
		f := seededForwarder([]Source{answeringAfter(300 * time.Millisecond), answeringAfter(time.Millisecond)})
		for i := range 60 {
			ctx, cancel := context.WithTimeout(t.Context(), time.Duration(10+20*i)*time.Millisecond)
			if err := f.forward(ctx, []byte("pay")); err != nil {
				require.ErrorIs(t, err, consensus.ErrOutcomeUnknown)
			}
			cancel()
			require.Equal(t, i+1, taken)
		}
	})
}

func TestAHungSourceIsSkippedWithinTheHandlersDeadline(t *testing.T) {
	for _, size := range []int{100, 20_000, 256 << 10, 1 << 20} {
		synctest.Test(t, func(t *testing.T) {
			tried := 0
			f := seededForwarder([]Source{
				sourceFuncs{submit: func(ctx context.Context, _ []byte) error {
					tried++
					<-ctx.Done()
					return ctx.Err()
				}},
				sourceFuncs{submit: func(context.Context, []byte) error { return nil }},
			})
			for range 50 {
				ctx, cancel := context.WithTimeout(t.Context(), 2*time.Second)
				require.NoError(t, f.forward(ctx, make([]byte, size)))
				cancel()
			}
			require.Equal(t, 1, tried, "with %d bytes", size)
		})
	}
}

// A client sends one transaction after another. One of two sources is mute, or gives each verdict just in time.
func TestASourceThatAnswersLateCostsNoMoreThanTwiceAMuteOne(t *testing.T) {
	timeLost := func(submit func(context.Context, []byte) error) (lost time.Duration) {
		synctest.Test(t, func(t *testing.T) {
			f := seededForwarder([]Source{sourceFuncs{submit: submit}, sourceFuncs{submit: func(context.Context, []byte) error { return nil }}})
			for range 3000 {
				start := time.Now()
				require.NoError(t, f.forward(t.Context(), []byte("pay")))
				lost += time.Since(start)
				time.Sleep(100 * time.Millisecond)
			}
		})
		return lost
	}
	mute := timeLost(func(ctx context.Context, _ []byte) error { return hang(ctx) })
	for _, verdict := range []error{nil, consensus.ErrQueueFull, consensus.ErrInvalidTransaction} {
		for _, after := range []time.Duration{time.Second, tuning.AnswerTimeout - time.Millisecond} {
			late := timeLost(func(context.Context, []byte) error {
				time.Sleep(after)
				return verdict
			})
			require.LessOrEqual(t, late, 2*mute, "%v after %v", verdict, after)
		}
	}
}

func TestHungSourcesFailOnlyAsManyCallsAsThereAreOfThem(t *testing.T) {
	for _, hung := range []int{1, 2, 5} {
		for _, size := range []int{1, 100, 5_000, 50_000} {
			for _, deadline := range []time.Duration{1500 * time.Millisecond, 2 * time.Second, 4 * time.Second} {
				synctest.Test(t, func(t *testing.T) {
					sources := []Source{sourceFuncs{submit: func(ctx context.Context, _ []byte) error { return lifecycle.Pause(ctx, 150*time.Millisecond) }}}
					for range hung {
						sources = append(sources, sourceFuncs{submit: func(ctx context.Context, _ []byte) error { return hang(ctx) }})
					}
					f := seededForwarder(sources)
					failed := 0
					for start := time.Now(); time.Since(start) < 30*time.Second; {
						ctx, cancel := context.WithTimeout(t.Context(), deadline)
						if err := f.forward(ctx, make([]byte, size)); err != nil {
							failed++
						}
						cancel()
					}
					require.LessOrEqual(t, failed, hung, "%d bytes within %v", size, deadline)
				})
			}
		}
	}
}

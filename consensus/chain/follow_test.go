package chain

import (
	"context"
	"fmt"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// tampering lets change replace each piece of the feeds that have bodies.
func tampering(honest Source, change func(ctx context.Context, piece []byte) ([]byte, error)) Source {
	return sourceFuncs{submit: honest.Submit, feed: func(ctx context.Context, q Query) (feed, error) {
		inner, err := honest.Feed(ctx, q)
		if err != nil || q.HeadersOnly {
			return inner, err
		}
		return newStream(ctx, func(ctx context.Context) ([]byte, error) {
			piece := make([]byte, 1<<20)
			size, err := inner.Read(piece)
			if err != nil {
				return nil, err
			}
			return change(ctx, piece[:size])
		}), nil
	}}
}

func hang(ctx context.Context) error {
	<-ctx.Done()
	return ctx.Err()
}

func badSources() map[string]func(honest Source) Source {
	requery := func(change func(*Query)) func(Source) Source {
		return func(honest Source) Source {
			return sourceFuncs{submit: honest.Submit, feed: func(ctx context.Context, q Query) (feed, error) {
				change(&q)
				return honest.Feed(ctx, q)
			}}
		}
	}
	tamper := func(change func(context.Context, []byte) ([]byte, error)) func(Source) Source {
		return func(honest Source) Source { return tampering(honest, change) }
	}
	return map[string]func(Source) Source{
		"is down": func(Source) Source { return down() },
		"never answers": func(Source) Source {
			return sourceFuncs{func(ctx context.Context, _ Query) (feed, error) { return nil, hang(ctx) }, func(ctx context.Context, _ []byte) error { return hang(ctx) }}
		},
		"shows an idle chain": requery(func(q *Query) { q.Trusted, q.From = 1<<40, 0 }),
		"leaves out bodies":   requery(func(q *Query) { q.HeadersOnly = true }),
		"skips a block":       requery(func(q *Query) { q.From += min(q.From, 1) }),
		"repeats old blocks":  requery(func(q *Query) { q.Trusted, q.From = 0, 1 }),
		"flips a bit": tamper(func(_ context.Context, p []byte) ([]byte, error) {
			p[len(p)-1] ^= 1
			return p, nil
		}),
		"stalls": tamper(func(ctx context.Context, _ []byte) ([]byte, error) { return nil, hang(ctx) }),
		"drips": tamper(func(ctx context.Context, p []byte) ([]byte, error) {
			return p, lifecycle.Pause(ctx, 200*time.Millisecond)
		}),
		"ends early": tamper(func(_ context.Context, p []byte) ([]byte, error) { return p, io.EOF }),
	}
}

func TestAFollowerKeepsUpWhileMostSourcesMisbehave(t *testing.T) {
	for name, spoil := range badSources() {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w := running(t, 1)
				w.grow(0, 20)
				w.commit(0, "set 0*2")
				f := w.follower(1, spoil(w.source(0)), spoil(w.source(0)), spoil(w.source(0)), w.source(0))
				w.grow(0, 100)
				for range 100 { // and it stays with the honest one
					height := w.grow(0, 1)
					synctest.Wait()
					require.Equal(t, height, f.Status().Signed.Height)
				}
				w.agree(0, 1)
			})
		})
	}
}

func TestAFollowerReopensItsOnlySource(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := running(t, 1)
		dead := make(chan struct{}, 1)
		w.follower(1, tampering(w.source(0), func(ctx context.Context, piece []byte) ([]byte, error) {
			select {
			case <-dead:
				return nil, hang(ctx)
			default:
				return piece, nil
			}
		}))
		w.reach(w.grow(0, 2), 1)
		dead <- struct{}{}
		w.reach(w.grow(0, 1), 1)
		require.NoError(t, w.host(0).stop())
		w.start(0)
		w.reach(w.grow(0, 1), 1)
	})
}

func TestAFollowerGetsLargeBlocksOverASlowLink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := running(t, 1)
		slow := tampering(w.source(0), func(ctx context.Context, piece []byte) ([]byte, error) {
			return piece, lifecycle.Pause(ctx, time.Duration(len(piece))*30*time.Microsecond)
		})
		w.follower(1, slow, slow)
		w.commit(0, fmt.Sprintf("%200000s", "six seconds"))
		w.reach(w.commit(0, fmt.Sprintf("%200000s", "and six more")), 1)
	})
}

func TestFollowersAreAMessageBehindAndStuckOnesCostNothing(t *testing.T) {
	const delay = 50 * time.Millisecond
	latency := func(followers int) (applied, signed time.Duration) {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(t, genesisOf(6))
			w.delay = delay
			w.start(upTo(6)...)
			for i := range followers {
				if i%2 == 0 {
					w.follower(6+i, w.source(0))
					continue
				}
				stuck, err := w.host(0).Feed(t.Context(), Query{From: 1})
				require.NoError(t, err)
				t.Cleanup(func() { require.NoError(t, stuck.Close()) })
			}
			for i := range 10 {
				time.Sleep(time.Second)
				start := time.Now()
				height := Height(i + 1)
				require.NoError(t, w.host(0).Submit(t.Context(), fmt.Append(nil, i)))
				_, err := w.host(0).await(w.context(), func(v *view) bool { return Height(v.Applied) >= height })
				require.NoError(t, err)
				applied += time.Since(start)
				for f := 0; f < followers; f += 2 {
					w.reach(height, 6+f)
				}
				signed += time.Since(start)
			}
		})
		return applied / 10, signed / 10
	}
	alone, _ := latency(0)
	applied, followed := latency(20)
	require.LessOrEqual(t, applied, alone*11/10)
	require.LessOrEqual(t, followed-applied, 2*delay)
}

func TestFollowersServeAndForwardInTurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := running(t, 1)
		w.follower(1, w.source(2), w.source(0))
		w.follower(2, badSources()["never answers"](nil), w.source(1))
		start := time.Now()
		for i := range 40 {
			w.commit(2, fmt.Sprint(i))
		}
		require.Less(t, time.Since(start), 2*tuning.AnswerTimeout+40*w.host(0).rules.Interval, "the dead source is tried first only once")
		require.Len(t, w.agree(0, 1, 2), 40)

		require.NoError(t, w.host(0).stop())
		require.ErrorIs(t, w.host(1).Submit(t.Context(), []byte("round the circle")), consensus.ErrOutcomeUnknown)
	})
}

func TestAFollowerBecomesAValidatorWhenItsKeyJoins(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := running(t, 1)
		w.host(1).config.Sources = []Source{w.source(0)}
		w.start(1)
		w.commit(1, "as a follower")
		require.Nil(t, w.host(1).Status().Core)
		w.commit(1, "set 1")
		require.NoError(t, w.host(0).stop())
		last := w.commit(1, "alone")
		require.Equal(t, keyOf(1), w.host(1).ledger.all()[last-1].Validators[0].Key)
	})
}

// The key of epoch 0 has left, and signs another history.
func TestATrustedHeaderStopsAForkByOldKeys(t *testing.T) {
	for _, forged := range [][]string{{"a", "b", "c", "d", "e"}, {"set 2", "b"}, {"a", "b", "c", "set 1"}} {
		synctest.Test(t, func(t *testing.T) {
			w := running(t, 1)
			fork := running(t, 1)
			w.start(1)
			fork.start(2)
			w.reach(w.commit(0, "set 1"), 1)
			w.grow(1, 2)
			trusted := w.host(1).Status().Signed
			top := w.grow(1, 2)
			through := 0
			for _, tx := range forged {
				height := fork.commit(through, tx)
				if tx == "set 2" {
					fork.reach(height, 2)
					through = 2
				}
			}
			forkTop := fork.host(through).Status().Signed.Height
			for _, snapshot := range []Height{0, forkTop} {
				f := w.host(3)
				require.NoError(t, f.stop())
				f.wipe()
				f.config.Trusted = trusted
				f.ledger.restore(fork.host(through).ledger, snapshot)
				w.follower(3, fork.source(through))
				time.Sleep(5 * time.Second)
				require.Less(t, f.Status().Signed.Height, trusted.Height)
				require.ErrorContains(t, f.Status().LastFeedError, "fork")
			}

			f := w.follower(4, fork.source(through))
			w.reach(forkTop, 4)
			require.NoError(t, f.stop())
			f.config.Trusted = trusted
			w.start(4)
			require.ErrorContains(t, f.ended(), "fork")

			w.host(5).config.Trusted = trusted
			w.follower(5, w.source(1))
			w.reach(top, 5)
		})
	}
}

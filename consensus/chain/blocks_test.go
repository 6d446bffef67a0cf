package chain

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

func TestBlocksAreFewFullAndAlike(t *testing.T) {
	for _, n := range []int{1, 6} {
		for _, overlap := range testsize.Pick([]int{1}, []int{1, 4}) {
			synctest.Test(t, func(t *testing.T) {
				g := genesisOf(n)
				g.Params.Overlap = overlap
				w := newWorld(t, g)
				w.delay = 5 * time.Millisecond
				w.start(upTo(n)...)
				for i := range 100 {
					require.NoError(t, w.host(i%n).Submit(t.Context(), fmt.Append(nil, i)))
					time.Sleep(10 * time.Millisecond)
				}
				blocks := w.agree(upTo(n)...)
				seen := 0
				require.LessOrEqual(t, len(blocks), 12)
				for _, b := range blocks {
					require.NotEmpty(t, b.Transactions)
					for _, tx := range b.Transactions {
						var i int
						_, err := fmt.Sscan(string(tx.Data), &i)
						require.NoError(t, err)
						require.Equal(t, keyOf(i%n), b.Validators[tx.Proposer].Key)
						require.Contains(t, b.Participants, tx.Proposer)
						seen++
					}
				}
				require.Equal(t, 100, seen)
				require.Len(t, w.host(0).ledger.counts(), 100)
			})
		}
	}
}

func TestTimeIsFreshAndAnIdleChainWritesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := running(t, 6)
		w.follower(6, w.source(0))
		for i, idle := range []time.Duration{0, time.Minute, 400 * time.Millisecond, 600 * time.Millisecond} {
			time.Sleep(idle)
			submitted := time.Now()
			b := w.host(1).ledger.all
			require.Equal(t, Height(i+1), w.commit(1, fmt.Sprint(i)))
			require.WithinRange(t, b()[i].Time, submitted.Add(-tuning.TimeLag), time.Now())
		}
		w.agree(upTo(7)...)
		written := func() (sum int) {
			for i := range 7 {
				sum += w.host(i).disk.Written()
			}
			return sum
		}
		before := written()
		time.Sleep(time.Minute)
		require.Equal(t, before, written())
	})
}

func TestABlockWaitsForItsIntervalAndNoLonger(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := genesisOf(6)
		g.Interval = 5 * time.Second
		w := newWorld(t, g)
		w.start(upTo(6)...)
		w.commit(0, "first")
		start := time.Now()
		require.NoError(t, w.host(0).Submit(t.Context(), []byte("second")))
		time.Sleep(time.Second)
		require.NoError(t, w.host(0).stop(), "the others finish the block")
		round := w.host(1).Status().Core.Round
		time.Sleep(3 * time.Second)
		require.Equal(t, round, w.host(1).Status().Core.Round, "no rounds are spent on waiting")
		w.reach(2, 1)
		require.WithinRange(t, time.Now(), start.Add(g.Interval-time.Second/10), start.Add(g.Interval+time.Second))
		require.Len(t, w.agree(1, 2, 3, 4, 5), 2)
	})
}

func TestParticipantsLeaveOutTheAbsent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesisOf(6))
		w.start(upTo(5)...)
		w.grow(0, 3)
		last := w.agree(upTo(5)...)[2]
		require.Len(t, last.Participants, 5)
		require.False(t, slices.ContainsFunc(last.Participants, func(a dag.Author) bool { return last.Validators[a].Key == keyOf(5) }))
	})
}

func TestLoadBeyondAShareBecomesBackpressure(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := genesisOf(2)
		g.MaxBlockBytes = 4 << 20
		w := newWorld(t, g)
		w.start(0)
		submit := func(i int) error {
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			return w.host(0).Submit(ctx, fmt.Appendf(nil, "%200000d", i))
		}
		taken := 0
		for ; submit(taken) == nil; taken++ {
			require.Less(t, taken, 60)
		}
		require.ErrorIs(t, submit(taken), consensus.ErrQueueFull)
		w.start(1)
		for _, b := range w.agree(0, 1) {
			require.LessOrEqual(t, len(b.Transactions), 5)
		}
		require.Len(t, w.host(1).ledger.counts(), taken)
	})
}

func TestEqualBytesAreTwoTransactions(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := running(t, 1)
		for range 3 {
			require.NoError(t, w.host(0).Submit(t.Context(), []byte("same")))
		}
		w.commit(0, "set 0*2")
		w.agree(0)
		require.Equal(t, 3, w.host(0).ledger.counts()["same"])
	})
}

func TestSubmitRefusesWhatNoBlockMayHave(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := genesisOf(1)
		g.Params.MaxPayloadBytes = 104
		w := newWorld(t, g)
		w.host(0).config.Check = func(tx []byte) error {
			if tx[0] == 'p' {
				panic("odd")
			}
			if tx[0] == 'x' {
				return errors.New("no x")
			}
			return nil
		}
		w.start(0)
		for _, tx := range [][]byte{nil, []byte("x"), []byte("p"), bytes.Repeat([]byte("a"), 101)} {
			require.ErrorIs(t, w.host(0).Submit(t.Context(), tx), consensus.ErrInvalidTransaction)
		}
		w.commit(0, string(bytes.Repeat([]byte("a"), 100)))
		require.NoError(t, w.host(0).stop())
		require.ErrorIs(t, w.host(0).Submit(t.Context(), []byte("a")), consensus.ErrStopped)
		require.ErrorContains(t, w.host(0).Run(t.Context()), "twice")
	})
}

type slowLedger struct {
	*ledger
	takes time.Duration
}

func (l slowLedger) Apply(ctx context.Context, b *Block) (Result, error) {
	if err := lifecycle.Pause(ctx, l.takes); err != nil {
		return Result{}, err
	}
	return l.ledger.Apply(ctx, b)
}

func TestASlowApplicationGetsFewerBlocks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesisOf(1))
		h := w.host(0)
		h.config.Disk = h.disk
		h.config.Application = slowLedger{h.ledger, 200 * time.Millisecond}
		node, err := New(h.config)
		require.NoError(t, err)
		w.background(func(ctx context.Context) { _ = node.Run(ctx) })
		w.background(func(ctx context.Context) {
			for lifecycle.Pause(ctx, 50*time.Millisecond) == nil {
				_ = node.Submit(ctx, []byte("x"))
			}
		})
		var latency time.Duration
		for range 3 {
			time.Sleep(20 * time.Second)
			start := time.Now()
			_, err = node.SubmitWait(t.Context(), []byte("y"))
			require.NoError(t, err)
			latency = time.Since(start)
		}
		require.Less(t, latency, 2*time.Second, "at 20 bytes a second")
	})
}

// All are honest. Some take 150 ms for a block, and a light load comes through the others.
func TestASlowValidatorsTransactionIsOrdered(t *testing.T) {
	for _, slow := range []int{1, 4} {
		t.Run(fmt.Sprint(slow), func(t *testing.T) {
			testsize.Sample(t, slow == 1)
			synctest.Test(t, func(t *testing.T) {
				w := newWorld(t, genesisOf(6))
				w.delay = 20 * time.Millisecond
				for i := range slow {
					w.host(5 - i).ledger.corrupt = func(*Block, *Result) { time.Sleep(150 * time.Millisecond) }
				}
				w.start(upTo(6)...)
				w.load([]int{0, 1}, func() {
					time.Sleep(3 * time.Second)
					require.NoError(t, w.host(5).Submit(t.Context(), []byte("pay")))
					time.Sleep(5 * time.Second)
					require.Equal(t, 1, w.host(0).ledger.counts()["pay"], "at height %d", w.host(0).Status().Applied)
				})
			})
		})
	}
}

type aheadClock time.Duration

func (c aheadClock) Now() time.Time { return time.Now().Add(time.Duration(c)) }

func (aheadClock) AfterFunc(d time.Duration, f func()) func() bool { return time.AfterFunc(d, f).Stop }

// Its tick for a block of the others stays queued for as long as the clock is ahead.
func TestAClockThatIsAheadCausesNoEmptyBlocks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesisOf(6))
		w.host(5).config.Tune = func(c *consensus.Config) { c.Clock = aheadClock(time.Minute) }
		w.start(upTo(6)...)
		w.grow(0, 2)
		time.Sleep(2 * time.Minute)
		require.Len(t, w.agree(upTo(6)...), 2)
		require.Less(t, w.host(0).Status().Core.Committed, consensus.Index(500), "at full speed there would be 300,000")
	})
}

func TestAnApplicationMayChangeTheBytesOfATransaction(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesisOf(6))
		for i := range 6 {
			w.host(i).ledger.corrupt = func(b *Block, _ *Result) {
				for _, tx := range b.Transactions {
					if string(tx.Data) == "pay" {
						copy(tx.Data, "PAY") // as decrypting in place does
					}
				}
			}
		}
		w.start(upTo(6)...)
		w.commit(0, "pay")
		w.commit(1, "set 0*2 1 2 3 4 5") // A new epoch proposes again what seems to have missed the last.
		w.reach(w.grow(0, 3), 1)
		require.Equal(t, 1, w.host(1).ledger.counts()["PAY"])
	})
}

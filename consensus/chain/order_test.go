package chain

import (
	"context"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

// distant returns a source that is some time away, in each direction.
func distant(source Source, delay time.Duration) Source {
	return sourceFuncs{feed: source.Feed, submit: func(ctx context.Context, tx []byte) error {
		if err := lifecycle.Pause(ctx, delay); err != nil {
			return err
		}
		defer time.Sleep(delay)
		return source.Submit(ctx, tx)
	}}
}

func (w *world) sources(delay time.Duration, hosts ...int) (sources []Source) {
	for _, i := range hosts {
		sources = append(sources, distant(w.source(i), delay))
	}
	return sources
}

// numbered returns those of a ledger's transactions that are numbers, in their order.
func (l *ledger) numbered() (numbers []int) {
	for _, b := range l.all() {
		for _, tx := range b.Transactions {
			var number int
			if _, err := fmt.Sscanf(string(tx.Data), "number %d", &number); err == nil {
				numbers = append(numbers, number)
			}
		}
	}
	return numbers
}

func numberedTx(number int) []byte { return fmt.Appendf(nil, "number %d", number) }

// Host 6 has a key and follows at first, host 7 follows the validators, and host 8 follows host 7. Meanwhile 5 leaves and 6 joins, and back.
func TestAStreamStaysInOrderWithoutAnySetting(t *testing.T) {
	const count = 300
	for _, through := range []int{0, 5, 6, 7, 8} {
		t.Run(fmt.Sprint("through=", through), func(t *testing.T) {
			testsize.Sample(t, through == 5 || through == 8)
			synctest.Test(t, func(t *testing.T) {
				w := newWorld(t, genesisOf(6))
				w.delay = 20 * time.Millisecond
				w.host(5).config.Sources = w.sources(time.Millisecond, 0, 1, 2)
				w.host(6).config.Sources = w.sources(time.Millisecond, 0, 1, 2)
				w.start(upTo(7)...)
				w.follower(7, w.sources(time.Millisecond, upTo(6)...)...)
				w.follower(8, w.sources(time.Millisecond, 7)...)
				w.reach(w.grow(0, 1), upTo(9)...)
				for i := range count {
					require.NoError(t, w.host(through).Submit(t.Context(), numberedTx(i)))
					time.Sleep(10 * time.Millisecond)
					switch i {
					case count / 6:
						require.NoError(t, w.host(1).Submit(t.Context(), []byte("set 0 1 2 3 4 6")))
					case count / 2:
						require.NoError(t, w.host(1).Submit(t.Context(), []byte("set 0 1 2 3 4 5")))
					}
				}
				w.agree(upTo(9)...)
				require.Equal(t, upTo(count), w.host(0).ledger.numbered())
				require.EqualValues(t, 2, w.host(0).Status().Signed.Epoch)
			})
		})
	}
}

// The validator is stopped with transactions in its queue, in its Core's queue, and in blocks on their way.
func TestAnOrderlyRestartLosesAndRepeatsNothing(t *testing.T) {
	for _, format := range []Format{Format1, Format2} {
		for _, through := range []int{5, 6} {
			t.Run(fmt.Sprint("format=", format, ",through=", through), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					g := genesisOf(6)
					g.Format = format
					g.Params.MaxTransactionBytes = 100
					g.MaxBlockBytes = 6 * 2000
					w := newWorld(t, g)
					w.delay = 20 * time.Millisecond
					w.start(upTo(6)...)
					w.follower(6, w.sources(0, 0, 1)...)
					w.reach(w.grow(0, 1), upTo(7)...)
					sent := 0
					for round := range 8 {
						for range 15 + 5*round {
							require.NoError(t, w.host(through).Submit(t.Context(), numberedTx(sent)))
							sent++
							time.Sleep(time.Duration(round) * time.Millisecond)
						}
						require.NoError(t, w.host(through).stop())
						time.Sleep(time.Duration(round%3) * 200 * time.Millisecond)
						w.start(through)
					}
					time.Sleep(10 * time.Second)
					w.agree(upTo(7)...)
					require.Equal(t, upTo(sent), w.host(0).ledger.numbered())
				})
			})
		}
	}
}

func TestAFollowerResendsAfterARestartWhatItsSourceHasDropped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := running(t, 1)
		f := w.follower(1, sourceFuncs{feed: w.source(0).Feed, submit: func(context.Context, []byte) error { return nil }})
		require.NoError(t, f.Submit(t.Context(), []byte("pay")))
		require.NoError(t, f.stop())
		w.follower(1, w.source(0), w.source(0))
		receipt, err := f.AwaitReceipt(w.context(), TransactionHash([]byte("pay")))
		require.NoError(t, err)
		require.Equal(t, FateApplied, receipt.Fate)
	})
}

package chain

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

// Two validators use an eighth of their shares, so blocks are nine tenths empty.
func TestAFollowerResendsWhileBlocksHaveRoom(t *testing.T) {
	for _, format := range []Format{Format1, Format2} {
		t.Run(fmt.Sprint("format=", format), func(t *testing.T) {
			testsize.Sample(t, format == Format2)
			synctest.Test(t, func(t *testing.T) {
				g := genesisOf(6)
				g.Format = format
				g.Params.MaxTransactionBytes = 300
				g.MaxBlockBytes = 6 * 2000
				w := newWorld(t, g)
				w.delay = 20 * time.Millisecond
				w.start(upTo(6)...)
				var asked atomic.Bool
				dropsOnce := sourceFuncs{feed: w.source(2).Feed, submit: func(ctx context.Context, tx []byte) error {
					if !asked.Swap(true) {
						return nil
					}
					return w.source(2).Submit(ctx, tx)
				}}
				f := w.follower(6, dropsOnce, dropsOnce)
				require.NoError(t, f.Submit(t.Context(), []byte("pay")))
				for i := range 100 { // Five transactions a second to each.
					require.NoError(t, w.host(0).Submit(t.Context(), fmt.Appendf(nil, "a%250d", i)))
					require.NoError(t, w.host(1).Submit(t.Context(), fmt.Appendf(nil, "b%250d", i)))
					time.Sleep(200 * time.Millisecond)
				}
				require.Equal(t, FateApplied, f.receipt([]byte("pay")).Fate, "after 20 s")
			})
		})
	}
}

// A transaction that needs a whole block waits for its validator's first pick.
func TestAHeavyTransactionDoesNotCloseAValidatorsShare(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := genesis2(6, 0)
		g.MaxBlockWeight = 600
		g.Interval = time.Second
		w := newWorld(t, g)
		w.delay = 5 * time.Millisecond
		w.banking(upTo(6)...)
		w.start(upTo(6)...)
		ctx, cancel := context.WithCancel(t.Context())
		var others sync.WaitGroup
		defer others.Wait()
		defer cancel()
		others.Go(func() {
			for i := 0; ctx.Err() == nil; i++ {
				_ = w.host(1).Submit(ctx, numberedTx(i))
				time.Sleep(500 * time.Millisecond)
			}
		})
		for i := range 6 {
			time.Sleep(time.Duration(i) * time.Second)
			require.NoError(t, w.host(0).pay(payment{sender: fmt.Sprint("heavy ", i), fee: 2, weight: 600}))
			start := time.Now()
			_, err := Transact(w.context(), w.host(0), payment{sender: fmt.Sprint("light ", i), fee: 1}.bytes())
			require.NoError(t, err)
			assert.Less(t, time.Since(start), 5*time.Second, "while blocks had 2 of 600")
		}
	})
}

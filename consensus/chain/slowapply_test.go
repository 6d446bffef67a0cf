package chain

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

// In these tests a validator that is behind reads a feed, and each block takes long to apply.

// A slowApplication runs before ahead of each Apply.
type slowApplication struct {
	*ledger
	before func()
}

func (s slowApplication) Apply(ctx context.Context, b *Block) (Result, error) {
	s.before()
	return s.ledger.Apply(ctx, b)
}

// A logWatch counts the lines of a log that have some text.
type logWatch struct {
	text  string
	count atomic.Int32
}

func (l *logWatch) Write(line []byte) (int, error) {
	if strings.Contains(string(line), l.text) {
		l.count.Add(1)
	}
	return len(line), nil
}

// The Core of validator 5 is cut off until a checkpoint has come, and catches up during the Apply that is under way then.
// That Apply lingers for various times. If the Core is still far behind at its end, a restart is right, and the Core
// may report the blocks that it skips. The node must keep track of their transactions even so.
func TestACoreThatCatchesUpDuringAnApplyIsNotRestarted(t *testing.T) {
	for _, linger := range testsize.Pick([]time.Duration{10, 500}, []time.Duration{10, 50, 90, 170, 500}) {
		synctest.Test(t, func(t *testing.T) {
			g := genesisOf(6)
			g.Params.Depth = 8
			w := newWorld(t, g)
			w.delay = 20 * time.Millisecond
			h := w.host(5)
			lost := &logWatch{text: "gave up transactions"}
			skipped := &logWatch{text: "skipping to a checkpoint"}
			givenUp := &logWatch{text: "gave up"}
			h.config.Logger = slog.New(slog.NewTextHandler(io.MultiWriter(lost, skipped, givenUp), nil))
			var cut, held, caughtUp atomic.Bool
			h.application = slowApplication{h.ledger, func() {
				if !held.Load() {
					return
				}
				for cut.Load() {
					time.Sleep(time.Millisecond)
				}
				for from := h.Status().Core.Committed; h.Status().Core.Committed < from+10; {
					time.Sleep(time.Millisecond)
				}
				time.Sleep(linger * time.Millisecond)
				caughtUp.Store(h.Status().Core.Committed >= h.view.Load().Signed.Commit)
				skipped.count.Store(0) // The checkpoint may have come between two calls, before this one.
				held.Store(false)
			}}
			w.start(upTo(6)...)
			w.reach(w.grow(0, 2), 5)
			time.Sleep(time.Second)

			cut.Store(true)
			var asked atomic.Int32
			w.setFilter(func(channel uint64, from, to crypto.PublicKey, msg []byte) []byte {
				if channel == 0 && cut.Load() && (from == keyOf(5) || to == keyOf(5)) {
					return nil
				}
				if channel == mesh.Channel && codec.Kind(msg[1]) == format.KindCheckpointRequest {
					asked.Add(1)
					held.Store(cut.Load())
				}
				return msg
			})
			const payments = 5
			for i := range payments {
				require.NoError(t, h.Submit(t.Context(), fmt.Append(nil, "pay ", i)))
				time.Sleep(50 * time.Millisecond)
			}
			for asked.Load() == 0 {
				w.grow(0, 1)
			}
			w.grow(0, 10) // The checkpoint has come by then.
			cut.Store(false)
			time.Sleep(15 * time.Second)

			w.commit(5, "back")
			w.reach(w.grow(0, 1), 0)
			for i := range payments {
				require.Equal(t, 1, w.host(0).ledger.counts()[fmt.Sprint("pay ", i)], "after %d ms", linger)
			}
			require.Zero(t, lost.count.Load(), "after %d ms", linger)
			require.True(t, caughtUp.Load() || linger < 500, "the longest Apply must outlast the catch-up")
			if caughtUp.Load() || skipped.count.Load() == 0 {
				require.Zero(t, skipped.count.Load(), "after %d ms", linger)
				require.Zero(t, givenUp.count.Load(), "after %d ms", linger)
			}
		})
	}
}

// Until the feed is level, the honest refuse each request for a checkpoint, since they have trimmed
// that commit. Only validator 4 lets its turns run out.
func TestAMutePeerDoesNotEarnEverLongerTurnsForACheckpoint(t *testing.T) {
	testsize.OnlyLong(t)
	synctest.Test(t, func(t *testing.T) {
		g := genesisOf(6)
		g.Params.Depth = 8
		w := newWorld(t, g)
		w.delay = 10 * time.Millisecond
		for i := range 6 {
			w.host(i).config.Tune = func(c *consensus.Config) { c.RetainBytes = 1 }
		}
		w.start(upTo(5)...)
		var top Height
		for i := range 60 {
			top = w.commit(0, fmt.Sprintf("%30000d", i))
		}
		time.Sleep(5 * time.Second)
		w.setFilter(func(channel uint64, _, to crypto.PublicKey, msg []byte) []byte {
			if channel == mesh.Channel && to == keyOf(4) && codec.Kind(msg[1]) == format.KindCheckpointRequest {
				return nil
			}
			return msg
		})
		h := w.host(5)
		h.application = slowApplication{h.ledger, func() { time.Sleep(3 * time.Second) }}
		w.start(5)
		require.NoError(t, h.Await(t.Context(), top))

		level := time.Now()
		w.until(func() bool { return h.Status().Core.Committed+20 >= w.host(0).Status().Core.Committed })
		require.Less(t, time.Since(level), 10*time.Second)
	})
}

package chain

import (
	"context"
	"fmt"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

func heightsOf(l *ledger, tx string) (heights []Height) {
	for _, b := range l.all() {
		for _, t := range b.Transactions {
			if string(t.Data) == tx {
				heights = append(heights, b.Height)
			}
		}
	}
	return heights
}

// A validator stops while its transaction is being ordered, and goes on from a snapshot that has it.
func TestASkippedBlockDoesNotApplyOneSubmissionTwice(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesis2(6, 16))
		w.delay = 20 * time.Millisecond
		w.start(upTo(6)...)
		w.reach(w.grow(0, 1), upTo(6)...)
		time.Sleep(time.Second)
		h := w.host(5)
		require.NoError(t, h.Submit(t.Context(), []byte("pay")))
		time.Sleep(70 * time.Millisecond)
		require.NoError(t, h.stop())
		top := w.grow(0, 2)
		require.Len(t, heightsOf(w.host(0).ledger, "pay"), 1)
		h.ledger.restore(w.host(0).ledger, top)
		w.start(5)
		time.Sleep(20 * time.Second)
		assert.Equal(t, top, w.host(0).Status().Applied, "blocks that nobody has asked for")
		assert.Len(t, heightsOf(w.host(0).ledger, "pay"), 1)
	})
}

// A database is an application whose reads heed their context. The node is stopped during one Apply, which succeeds.
type database struct {
	*ledger
	stopIn Height
	stop   func()
}

func (d *database) Apply(ctx context.Context, b *Block) (Result, error) {
	if b.Height == d.stopIn {
		d.stop()
		<-ctx.Done()
	}
	return d.ledger.Apply(ctx, b)
}

func (d *database) Describe(tx []byte) Traits {
	p := parsePayment(tx)
	return Traits{Sender: p.sender, Sequence: p.sequence}
}

func (d *database) NextSequence(ctx context.Context, sender string) (next Sequence, _ error) {
	for _, b := range d.all() {
		for _, tx := range b.Transactions {
			if parsePayment(tx.Data).sender == sender {
				next++
			}
		}
	}
	return next, ctx.Err()
}

func TestAStopDuringApplyRepeatsNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesis2(6, 16))
		w.delay = 20 * time.Millisecond
		for i := range 6 {
			w.host(i).application = &database{ledger: w.host(i).ledger}
		}
		h := w.host(5)
		h.application = &database{ledger: h.ledger, stopIn: 1, stop: func() { h.cancel() }}
		w.start(upTo(6)...)
		require.NoError(t, h.pay(payment{sender: "alice"}))
		require.NoError(t, h.Submit(t.Context(), []byte("tip")))
		require.NoError(t, h.ended())
		w.start(5)
		time.Sleep(20 * time.Second)
		assert.Len(t, heightsOf(w.host(0).ledger, "tip"), 1)
		assert.Less(t, w.host(0).Status().Applied, Height(4), "blocks that nobody has asked for")
	})
}

func TestAStopDuringApplyLosesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesisOf(6))
		w.delay = 20 * time.Millisecond
		h := w.host(5)
		h.application = &database{ledger: h.ledger, stopIn: 2, stop: func() { h.cancel() }}
		w.start(upTo(6)...)
		var accepted []string
		for i := 0; ; i++ {
			p := payment{sender: fmt.Sprint("sender ", i)}
			if h.pay(p) != nil {
				break
			}
			accepted = append(accepted, string(p.bytes()))
			time.Sleep(3 * time.Millisecond)
		}
		require.NoError(t, h.ended())
		w.start(5)
		time.Sleep(20 * time.Second)
		counts := w.host(0).ledger.counts()
		for _, tx := range accepted {
			assert.Equal(t, 1, counts[tx], "%s: %+v", tx, h.receipt([]byte(tx)))
		}
	})
}

// The validator's block gets out, and then its links are down for longer than the window.
func TestAValidatorsOutageDoesNotApplyOneSubmissionTwice(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesis2(6, 16))
		w.delay = 20 * time.Millisecond
		w.start(upTo(6)...)
		w.reach(w.grow(0, 1), upTo(6)...)
		for round := 0; round < 12; round += testsize.Pick(5, 1) {
			tx := fmt.Sprint("pay ", round)
			time.Sleep(time.Second)
			require.NoError(t, w.host(5).Submit(t.Context(), []byte(tx)))
			time.Sleep(70 * time.Millisecond)
			w.setFilter(func(_ uint64, from, to crypto.PublicKey, msg []byte) []byte {
				if from == keyOf(5) || to == keyOf(5) {
					return nil
				}
				return msg
			})
			w.grow(0, 17)
			time.Sleep(time.Duration(round) * 300 * time.Millisecond)
			w.setFilter(nil)
			w.agree(upTo(6)...)
			assert.Len(t, heightsOf(w.host(0).ledger, tx), 1, tx)
		}
	})
}

func TestAFollowersOutageDoesNotApplyOneSubmissionTwice(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesis2(1, 16))
		w.delay = 20 * time.Millisecond
		w.start(0)
		var cut atomic.Bool
		current := func() Source {
			if cut.Load() {
				return down()
			}
			return w.source(0)
		}
		link := sourceFuncs{
			func(ctx context.Context, q Query) (feed, error) { return current().Feed(ctx, q) },
			func(ctx context.Context, tx []byte) error { return current().Submit(ctx, tx) },
		}
		// The other source is up, but is cut off from the chain for good.
		stale := sourceFuncs{submit: down().submit, feed: func(ctx context.Context, q Query) (feed, error) {
			if q.Count == 0 || q.From != 0 {
				return down().Feed(ctx, q)
			}
			return io.NopCloser(strings.NewReader("")), nil
		}}
		f := w.follower(1, link, stale)
		w.reach(w.grow(0, 1), 1)
		require.NoError(t, f.Submit(t.Context(), []byte("pay")))
		require.NoError(t, f.stop())
		w.grow(0, 20)
		cut.Store(true) // It comes back a little before its source.
		w.start(1)
		time.Sleep(4 * time.Second)
		cut.Store(false)
		w.agree(0, 1)
		assert.Len(t, heightsOf(w.host(0).ledger, "pay"), 1)
	})
}

// A throttled refuses a query that cannot meet its deadline, as rate.Limiter does. A socket's deadline can likewise fire before the context's.
type throttled struct{ database }

func (r *throttled) NextSequence(ctx context.Context, sender string) (Sequence, error) {
	if deadline, set := ctx.Deadline(); set && time.Until(deadline) < 5*time.Millisecond {
		return 0, context.DeadlineExceeded
	}
	return r.database.NextSequence(ctx, sender)
}

func TestAClientsDeadlineDoesNotStopTheNode(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesis2(1, 16))
		h := w.host(0)
		h.application = &throttled{database{ledger: h.ledger}}
		w.start(0)
		w.grow(0, 1)
		ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		_ = h.Submit(ctx, payment{sender: "alice"}.bytes())
		require.NoError(t, h.stop())
	})
}

type slowAdmitter struct {
	*ledger
	closed, late atomic.Int32
}

func (s *slowAdmitter) Admit(context.Context, []byte) (Priority, error) {
	s.late.Add(s.closed.Load())
	time.Sleep(10 * time.Millisecond)
	return 0, nil
}

func TestTheApplicationIsNotCalledAfterRunHasReturned(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesisOf(1))
		h := w.host(0)
		app := &slowAdmitter{ledger: h.ledger}
		h.application = app
		w.start(0)
		w.reach(0, 0)
		var clients sync.WaitGroup
		for i := range 10 {
			clients.Go(func() { _ = h.Submit(t.Context(), numberedTx(i)) })
		}
		time.Sleep(time.Millisecond)
		require.NoError(t, h.stop())
		app.closed.Store(1)
		clients.Wait()
		require.Zero(t, app.late.Load(), "calls of Admit that began after Run had returned")
	})
}

func TestWhatAFollowerAcceptsAsItStopsIsSaved(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := running(t, 1)
		drops := sourceFuncs{feed: w.source(0).Feed, submit: func(context.Context, []byte) error { return nil }}
		f := w.follower(1, distant(drops, 50*time.Millisecond))
		answer := make(chan error)
		node := f.Node
		go func() { answer <- node.Submit(t.Context(), []byte("pay")) }()
		time.Sleep(10 * time.Millisecond)
		require.NoError(t, f.stop())
		if <-answer != nil {
			return
		}
		w.follower(1, w.source(0), w.source(0))
		time.Sleep(10 * time.Second)
		require.Equal(t, FateApplied, f.receipt([]byte("pay")).Fate)
	})
}

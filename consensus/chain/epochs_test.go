package chain

import (
	"fmt"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
)

// load submits to each host in turn while during runs, and returns what was taken.
func (w *world) load(hosts []int, during func()) (taken []string) {
	var task sync.WaitGroup
	done, prefix := make(chan struct{}), w.random.Uint32()
	task.Go(func() {
		for i := 0; ; i++ {
			tx := fmt.Sprint("load ", prefix, i)
			if w.source(hosts[i%len(hosts)]).Submit(w.t.Context(), []byte(tx)) == nil {
				taken = append(taken, tx)
			}
			select {
			case <-done:
				return
			case <-time.After(7 * time.Millisecond):
			}
		}
	})
	defer task.Wait()
	defer close(done)
	during()
	return //nolint:nakedret // taken is complete only after the deferred calls
}

func requireOnce(t *testing.T, l *ledger, txs []string) {
	t.Helper()
	counts := l.counts()
	require.NotEmpty(t, txs)
	for _, tx := range txs {
		require.Equal(t, 1, counts[tx], tx)
	}
}

func TestValidatorsJoinAndLeaveAndNothingIsLost(t *testing.T) {
	for _, sources := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(t, genesisOf(6))
			w.delay = 20 * time.Millisecond
			for i := range 8 {
				if w.host(i); sources {
					w.host(i).config.Sources = []Source{w.source((i + 1) % 4)}
				}
			}
			w.start(upTo(8)...)
			taken := w.load(upTo(6), func() {
				w.commit(0, "set 0 1 2 3 4 6")
				w.commit(0, "set 0*2 1 2 3 4 6")
				w.commit(0, "set 0 1 2 3 6 7")
				w.grow(0, 2)
			})
			w.commit(7, "through the last to join")
			blocks := w.agree(upTo(8)...)
			requireOnce(t, w.host(0).ledger, taken)
			require.EqualValues(t, 3, blocks[len(blocks)-1].Epoch)
			require.Equal(t, []string{"bodies", "epoch-3", "epochs", "headers"}, w.host(0).disk.names())
			require.Equal(t, []string{"bodies", "epochs", "headers"}, w.host(5).disk.names())
			require.Nil(t, w.host(5).Status().Core)
			require.NotNil(t, w.host(6).Status().Core)

			w.reach(w.commit(0, "set 4 5"), 4)
			w.commit(4, "all have changed")
			w.agree(upTo(8)...)
		})
	}
}

func TestTheSameValidatorsStartNoEpoch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := running(t, 3)
		w.commit(0, "set 2 0 1")
		require.False(t, w.host(0).Status().Signed.EndsEpoch)
	})
}

func TestALaggardCrossesManyEpochsWithoutSources(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := running(t, 6)
		w.grow(0, 2)
		require.NoError(t, w.host(5).stop())
		for i := range 3 * meshEpochs {
			w.commit(0, fmt.Sprintf("set 0*%d 1*9 2*9 3*9 4*9 5*9", 9+i%2))
		}
		w.start(5)
		require.NoError(t, w.host(5).Submit(t.Context(), []byte("taken in an epoch long past")))
		w.agree(upTo(6)...)
		require.NoError(t, w.host(4).stop())
		w.commit(5, "it is needed now")
		requireOnce(t, w.host(5).ledger, []string{"taken in an epoch long past"})
	})
}

func TestBadValidatorsStopTheNodeBeforeTheEpochEnds(t *testing.T) {
	for name, spoil := range map[string]func([]Validator) []Validator{
		"none":       func([]Validator) []Validator { return []Validator{} },
		"twice":      func(v []Validator) []Validator { return append(v, v[0]) },
		"no stake":   func(v []Validator) []Validator { v[0].Stake = 0; return v },
		"zero key":   func(v []Validator) []Validator { clear(v[0].Key[:]); return v },
		"no port":    func(v []Validator) []Validator { v[0].Addr = "host"; return v },
		"no address": func(v []Validator) []Validator { v[0].Addr = ""; return v },
		"not UTF-8":  func(v []Validator) []Validator { v[0].Addr = "\xff:1"; return v },
		"too many":   func([]Validator) []Validator { return validatorsOf(upTo(200)...) },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w := newWorld(t, genesisOf(1))
				h := w.host(0)
				require.ErrorIs(t, w.genesis.CheckValidators(spoil(validatorsOf(0))), ErrBadValidators)
				h.ledger.corrupt = func(b *Block, r *Result) { r.Validators = spoil(b.Validators) }
				w.start(0)
				require.NoError(t, h.Submit(t.Context(), []byte("a")))
				err := h.ended()
				require.ErrorIs(t, err, ErrBadValidators)
				require.ErrorIs(t, err, consensus.ErrStopped)
				w.start(0)
				require.ErrorIs(t, h.ended(), ErrBadValidators)

				h.ledger = &ledger{fuse: &h.fuse, results: make(map[Height]Result)} // a mended application
				w.start(0)
				w.reach(1, 0)
				require.Equal(t, Height(2), w.commit(0, "b"))
				require.Zero(t, h.Status().Signed.Epoch)
			})
		})
	}
}

func TestALeaverPassesItsQueueToOneThatIsUp(t *testing.T) {
	for range 10 { // it asks them in a random order
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(t, genesisOf(6))
			w.delay = 20 * time.Millisecond
			w.start(upTo(6)...)
			taken := w.load([]int{5}, func() { w.commit(0, "set 0 1 2 3 4 6") })
			time.Sleep(3 * time.Second)
			requireOnce(t, w.host(0).ledger, taken)
		})
	}
}

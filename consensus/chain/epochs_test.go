package chain

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
	"github.com/odontoceti-bft/odontoceti/internal/limits"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
	"github.com/odontoceti-bft/odontoceti/wal"
)

// load submits to each host in turn while during runs, and returns what was taken.
func (w *world) load(hosts []int, during func()) (taken []string) {
	var task sync.WaitGroup
	done := make(chan struct{})
	prefix := w.random.Uint32()
	task.Go(func() {
		for i := 0; ; i++ {
			tx := fmt.Sprint("load ", prefix, i)
			if err := w.source(hosts[i%len(hosts)]).Submit(w.t.Context(), []byte(tx)); err == nil {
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
				h := w.host(i)
				if sources {
					h.config.Sources = []Source{w.source((i + 1) % 4)}
				}
			}
			w.start(upTo(8)...)
			taken := w.load(upTo(6), func() {
				w.commit(0, "set 0 1 2 3 4 6")
				w.commit(0, "set 0*2 1 2 3 4 6")
				w.commit(0, "set 0 1 2 3 6 7")
				w.grow(0, 2)
			})
			w.reach(w.host(0).Status().Signed.Height, 7) // the quorum does not need it, so it may not have joined yet
			w.commit(7, "through the last to join")
			blocks := w.agree(upTo(8)...)
			requireOnce(t, w.host(0).ledger, taken)
			require.EqualValues(t, 3, blocks[len(blocks)-1].Epoch)
			require.Equal(t, []string{"bodies", "epoch-3", "epochs", "fork", "headers", "pool", "quorums", "receipts", "votes"}, w.host(0).disk.Names())
			require.Equal(t, []string{"bodies", "epochs", "fork", "headers", "pool", "quorums", "receipts", "votes"}, w.host(5).disk.Names())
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
		for i := range 3 * tuning.PeerEpochs {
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
		"none":  func([]Validator) []Validator { return []Validator{} },
		"twice": func(v []Validator) []Validator { return append(v, v[0]) },
		"no stake": func(v []Validator) []Validator {
			v[0].Stake = 0
			return v
		},
		"zero key": func(v []Validator) []Validator {
			clear(v[0].Key[:])
			return v
		},
		"no port": func(v []Validator) []Validator {
			v[0].Addr = "host"
			return v
		},
		"no address": func(v []Validator) []Validator {
			v[0].Addr = ""
			return v
		},
		"not UTF-8": func(v []Validator) []Validator {
			v[0].Addr = "\xff:1"
			return v
		},
		"too many": func([]Validator) []Validator { return validatorsOf(upTo(limits.Validators + 1)...) },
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

// Once an epoch has ended, only a faulty member still has its DAG. It shows that to a laggard slowly.
func TestALaggardIsNotHeldByADrippedOldEpoch(t *testing.T) {
	for _, drip := range []bool{false, true} {
		t.Run(fmt.Sprint("drip=", drip), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w := newWorld(t, genesisOf(6))
				w.delay = 10 * time.Millisecond
				r, err := w.genesis.resolve()
				require.NoError(t, err)
				seen := make(map[dag.Ref]*dag.Block)
				w.setFilter(func(channel uint64, from, to crypto.PublicKey, msg []byte) []byte {
					if channel != 0 || to != keyOf(5) && from != keyOf(5) {
						return msg
					}
					decoded, _ := wire.Decoder{Committee: r.First.Committee}.Decode(0, bytes.Clone(msg))
					switch m := decoded.(type) {
					case wire.Status:
						m.Badge = 0 // so that whole blocks pass here
						return m.Encode()
					case wire.Block:
						seen[m.Ref()] = m.Block
					}
					return msg
				})
				w.start(upTo(4)...) // 4 is down for a few seconds
				network, err := w.network(keyOf(5)).open(0, r.Validators)
				require.NoError(t, err)
				core, err := consensus.New(consensus.Config{Committee: r.First.Committee, Signer: signerOf(5), Transport: network, Storage: wal.NewMemory()})
				require.NoError(t, err)
				ctx, cancel := context.WithCancel(t.Context())
				var run sync.WaitGroup
				run.Go(func() { _ = core.Run(ctx) })
				for range 40 {
					_, err := core.SubmitWait(w.context(), []byte{format.EnvelopeTick})
					require.NoError(t, err)
				}
				w.reach(w.commit(0, "set 0*9 1*9 2*9 3*9 4*9 5*9"), upTo(4)...)
				cancel()
				run.Wait()
				time.Sleep(time.Second)
				w.setFilter(nil)
				blocks := slices.SortedFunc(maps.Values(seen), func(a, b *dag.Block) int { return cmp.Compare(a.Ref().Round, b.Ref().Round) })
				require.NotEmpty(t, blocks)

				w.host(4).config.Sources = []Source{w.source(0)}
				w.start(4)
				start := time.Now()
				if drip {
					w.background(func(ctx context.Context) {
						for i, b := range blocks {
							if i > 0 && b.Ref().Round != blocks[i-1].Ref().Round && b.Ref().Round > 3 {
								wait := min(max(100*time.Millisecond, time.Since(start)/6), 40*time.Second)
								if err := lifecycle.Pause(ctx, wait); err != nil {
									return
								}
							}
							_ = lifecycle.Pause(ctx, time.Millisecond)
							network.Send(keyOf(4), b.Bytes())
						}
					})
				}
				wait, stop := context.WithTimeout(t.Context(), 10*time.Second)
				defer stop()
				_, err = w.host(0).SubmitWait(wait, []byte("five honest validators run"))
				require.NoError(t, err)
			})
		})
	}
}

// Validator 5 gets no bodies at first, and validator 4 goes down as it returns.
func TestALaggardOrdersBeforeItHasEnteredTheEpoch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := running(t, 6)
		h := w.host(5)
		missed := w.grow(0, 1) + 1
		w.reach(missed-1, 5)
		require.NoError(t, h.stop())
		w.commit(0, "set 0*2 1*2 2*2 3*2 4*2 5*2")
		require.NoError(t, w.host(4).stop())
		w.setFilter(func(channel uint64, from, _ crypto.PublicKey, msg []byte) []byte {
			_, body, _ := mesh.DecodeRequest(msg, 0)
			request, found := body.(mesh.FeedRequest)
			if channel == mesh.Channel && from == keyOf(5) && found && !request.Cursor.HeadersOnly {
				return nil
			}
			return msg
		})
		w.start(5)
		w.commit(0, "set 0 1 2 3 4 5")
		w.grow(0, 2)
		require.Less(t, h.Status().Applied, missed)

		require.NoError(t, h.stop(), "with an early Core")
		w.start(5)
		require.NoError(t, h.Submit(t.Context(), []byte("pay")))
		w.grow(0, 1)
		w.setFilter(nil)
		w.commit(5, "back")
		w.agree(0, 1, 2, 3, 5)
		requireOnce(t, h.ledger, []string{"pay", "back"})
		require.Equal(t, []string{"bodies", "epoch-2", "epochs", "fork", "headers", "pool", "quorums", "receipts", "votes"}, h.disk.Names())
	})
}

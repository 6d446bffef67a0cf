package chain

import (
	"flag"
	"fmt"
	"io"
	"iter"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

var moreSeeds = flag.Int("seeds", 0, "run this many seeds of random crashes")

// revive restarts the hosts that have crashed, and reports whether there were any.
func (w *world) revive(hosts ...int) (revived bool) {
	for _, i := range hosts {
		if h := w.host(i); h.life.Ended() {
			require.ErrorIs(w.t, h.ended(), chaintest.ErrCrash)
			require.NoError(w.t, h.disk.PowerOff(w.random))
			h.fuse.Mend()
			w.start(i)
			revived = true
		}
	}
	return revived
}

// insist submits tx to a host until its application has it, and revives the victims meanwhile.
func (w *world) insist(through int, tx string, victims ...int) (revived bool) {
	for i := 0; w.host(through).ledger.counts()[tx] == 0; i++ {
		require.Less(w.t, i, 600, "%.20q", tx)
		if i%30 == 0 {
			_ = w.host(through).Submit(w.context(), []byte(tx))
		}
		time.Sleep(100 * time.Millisecond)
		revived = w.revive(victims...) || revived
	}
	return revived
}

// The application refuses a block twice or out of turn, and the disk a log that was removed.
func TestACrashAtEveryStep(t *testing.T) {
	const inCores = "all, also in the logs of Cores"
	for name, victims := range map[string][]int{"one that stays": {0}, "one that leaves": {1}, "one that joins": {2}, "all": {0, 1, 2}, inCores: {0, 1, 2}} {
		if inFormat2(t) && name != "all" && *moreSeeds == 0 {
			continue // Each takes seconds, and this one has the steps of the others.
		}
		t.Run(name, func(t *testing.T) {
			testsize.Sample(t, name == "all" || name == inCores)
			t.Parallel()
			step := 1
			for crashed := true; crashed; step += testsize.Pick(5, 1) {
				synctest.Test(t, func(t *testing.T) {
					w := newWorld(t, genesisOf(2))
					w.random = rand.New(rand.NewPCG(uint64(step), 0))
					w.host(2).config.Sources = []Source{w.source(0)}
					for _, i := range victims {
						w.host(i).disk.Cores = name == inCores
						w.host(i).fuse.Arm(step)
					}
					w.start(0, 1, 2)
					crashed = false
					for _, tx := range []string{"a", fmt.Sprintf("%262144s", "two parts"), "set 0 2", "b", "set 0*2 2", "c"} {
						crashed = w.insist(0, tx, victims...) || crashed
					}
					time.Sleep(5 * time.Second)
					crashed = w.revive(victims...) || crashed
					for _, i := range victims {
						w.host(i).fuse.Arm(0)
					}
					w.agree(0, 1, 2)
					require.Equal(t, []string{"bodies", "epoch-2", "epochs", "fork", "headers", "pool", "quorums", "receipts", "votes"}, w.host(0).disk.Names())
					require.Equal(t, []string{"bodies", "epochs", "fork", "headers", "pool", "quorums", "receipts", "votes"}, w.host(1).disk.Names())
				})
				require.False(t, t.Failed(), "at step %d", step)
			}
			require.Greater(t, step, 40)
		})
	}
}

func TestRandomCrashesAndLossUnderLoad(t *testing.T) {
	seeds := testsize.Pick(2, 8)
	if testing.Short() {
		seeds = 2
	}
	for seed := range max(seeds, *moreSeeds) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			synctest.Test(t, func(t *testing.T) {
				w := newWorld(t, genesisOf(6))
				w.random = rand.New(rand.NewPCG(uint64(seed), 1))
				w.delay = 30 * time.Millisecond
				loss := rand.New(rand.NewPCG(uint64(seed), 2))
				w.setFilter(func(channel uint64, _, _ crypto.PublicKey, msg []byte) []byte {
					if channel == mesh.Channel && loss.IntN(10) == 0 {
						return nil
					}
					return msg
				})
				w.host(6).config.Sources = []Source{w.source(1), w.source(2)}
				victims := upTo(7)[1:]
				for _, i := range victims {
					w.host(i).disk.Cores = true
				}
				w.start(upTo(7)...)
				taken := w.load([]int{0}, func() {
					for i, set := range []string{"a", "set 0 1 2 3 4 6", "b", "set 0 1 2 3 5 6", "set 0 1 2 3 4 5 6", "c"} {
						for range 1 + i%3 {
							h := w.host(victims[w.random.IntN(len(victims))])
							revived := w.revive(h.number)
							if !revived {
								h.fuse.Arm(1 + w.random.IntN(30))
							}
						}
						w.insist(0, set, victims...)
					}
				})
				for _, i := range victims {
					w.host(i).fuse.Arm(0)
				}
				time.Sleep(5 * time.Second)
				w.revive(victims...)
				w.commit(0, "last")
				w.agree(upTo(7)...)
				requireOnce(t, w.host(6).ledger, taken)
			})
		})
	}
}

func TestAnApplicationThatLostItsStateIsReplayed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := running(t, 2)
		w.grow(0, 2)
		w.commit(0, "set 0*2 1")
		last := w.grow(0, 2)
		w.agree(0, 1)
		require.NoError(t, w.host(0).stop(), "no peer is needed")
		for _, height := range []Height{0, 2, 3, last} {
			h := w.host(1)
			require.NoError(t, h.stop())
			h.ledger.restore(w.host(0).ledger, height)
			w.start(1)
			w.reach(last, 1)
			require.Equal(t, w.host(0).ledger.all()[height:], append([]*Block{}, h.ledger.all()...))
		}
	})
}

func TestBlocksThatNobodyHadSignedAreSignedAfterARestartOfAll(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := genesisOf(2)
		g.Interval = 10 * time.Millisecond
		w := newWorld(t, g)
		w.delay = 3 * time.Millisecond
		w.setFilter(cutMesh)
		w.start(0, 1)
		taken := w.load([]int{0, 1}, func() { time.Sleep(3 * time.Second) })
		time.Sleep(time.Second)
		for i := range 2 {
			require.Equal(t, Height(tuning.MaxUnsigned), w.host(i).Status().Applied)
			require.Zero(t, w.host(i).Status().Signed.Height)
			require.NoError(t, w.host(i).stop())
		}
		w.host(1).ledger.restore(w.host(0).ledger, 100)
		w.setFilter(nil)
		w.start(0, 1)
		w.agree(0, 1)
		requireOnce(t, w.host(0).ledger, taken)
	})
}

func cutMesh(channel uint64, _, _ crypto.PublicKey, msg []byte) []byte {
	if channel == mesh.Channel {
		return nil
	}
	return msg
}

func TestADiskOfAnotherChainIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := running(t, 1)
		w.grow(0, 1)
		h := w.host(0)
		require.NoError(t, h.stop())
		h.config.Genesis.Interval = time.Second
		w.start(0)
		require.ErrorIs(t, h.ended(), consensus.ErrOtherCommittee)
	})
}

type eofDisk struct {
	Disk
	broken *atomic.Bool
}

type eofLog struct {
	consensus.Storage
	broken *atomic.Bool
}

func (d eofDisk) Open(name string) (consensus.Storage, error) {
	s, err := d.Disk.Open(name)
	if name == "headers" {
		return eofLog{s, d.broken}, err
	}
	return s, err
}

func (l eofLog) Read(from uint64) iter.Seq2[[]byte, error] {
	if l.broken.Load() {
		return func(yield func([]byte, error) bool) { yield(nil, fmt.Errorf("short file: %w", io.EOF)) }
	}
	return l.Storage.Read(from)
}

func TestAStorageErrorThatWrapsEOFStopsTheNode(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesisOf(1))
		var broken atomic.Bool
		h := w.host(0)
		h.files = eofDisk{h.disk, &broken}
		w.start(0)
		w.grow(0, 3)
		broken.Store(true)
		_, err := h.Feed(t.Context(), Query{From: 1})
		require.Error(t, err)
		require.ErrorContains(t, h.ended(), "short file")
	})
}

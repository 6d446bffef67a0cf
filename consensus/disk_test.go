package consensus_test

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/consensustest"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
	"github.com/odontoceti-bft/odontoceti/wal"
)

// A fillingDisk fails from some write or sync on, and knows what was synced.
type fillingDisk struct {
	*wal.Memory
	mu               sync.Mutex
	left             int
	written, durable [][]byte
}

func (d *fillingDisk) Append(records ...[]byte) (uint64, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.left--
	if d.left < 0 {
		return 0, syscall.ENOSPC
	}
	d.written = append(d.written, records...)
	return d.Memory.Append(records...)
}

func (d *fillingDisk) Sync() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.left--
	if d.left < 0 {
		return syscall.ENOSPC
	}
	d.durable = d.written
	return nil
}

// has reports whether the block of some round and author is durable.
func (d *fillingDisk) has(seat dag.Ref) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.ContainsFunc(d.durable, func(record []byte) bool {
		logged, isBlock := wire.SeatOf(record)
		return isBlock && logged == seat
	})
}

func TestAFullDiskStopsTheCoreWithNothingUnsyncedSent(t *testing.T) {
	for operations := 1; operations < 16; operations += testsize.Pick(4, 1) {
		synctest.Test(t, func(t *testing.T) {
			disk := &fillingDisk{Memory: wal.NewMemory(), left: operations}
			mended := wal.NewMemory()
			storage := consensus.Storage(disk)
			c := consensustest.New(t, 6, options{Configure: func(i int, c *consensus.Config) {
				if i == 0 {
					c.Storage = storage
				}
				if i == 0 && storage == disk {
					c.Transport = tappedTransport{c.Transport, func(_ crypto.PublicKey, msg []byte) bool {
						seat, isBlock := wire.SeatOf(msg)
						return assert.True(t, !isBlock || disk.has(seat), "a block was sent before it was synced")
					}}
				}
			}})
			var delivered []consensus.Commit
			var reader sync.WaitGroup
			reader.Go(func() {
				for commit, err := range c.Core(0).Commits(t.Context(), 0) {
					if err == nil {
						delivered = append(delivered, commit)
					}
				}
			})
			order(t, c.Core(1), 10)
			reader.Wait()
			require.ErrorIs(t, c.Core(0).Submit(t.Context(), []byte("x")), syscall.ENOSPC)
			require.ErrorIs(t, c.Stop(0), syscall.ENOSPC)
			require.Equal(t, -1, disk.left, "it does not touch the disk after an error")

			_, err := mended.Append(disk.durable...)
			require.NoError(t, err)
			storage = mended
			c.Partition(0)
			c.Start(0)
			require.GreaterOrEqual(t, int(c.Core(0).Status().Committed), len(delivered))
			c.Partition()
			last := order(t, c.Core(0), 1)
			requireSame(t, delivered, read(t, c.Core(1), 0, last)[:len(delivered)])
			require.Empty(t, c.Core(1).Evidence())
		})
	}
}

func TestAFailedReadOrTrimStopsTheCore(t *testing.T) {
	broken := errors.New("broken")
	for _, failing := range []string{"read", "trim"} {
		var armed atomic.Bool
		o := options{Params: dag.Params{Depth: 2}, Configure: func(_ int, c *consensus.Config) {
			c.RetainBytes = 1
			c.Storage = hookedStorage{c.Storage, func(operation string) error {
				return map[bool]error{true: broken}[armed.Load() && operation == failing]
			}}
		}}
		inCluster(t, 1, o, func(t *testing.T, c *cluster) {
			last := order(t, c.Core(0), 100)
			restart(t, c, 0)
			armed.Store(true)
			c.Core(0).Release(last)
			if failing == "read" {
				require.ErrorIs(t, nextError(t.Context(), c.Core(0), 0), broken)
			}
			synctest.Wait()
			require.ErrorIs(t, c.Stop(0), broken)
		})
	}
}

func TestAnotherOwnersStorageIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cast := dagtest.Equal(6, dag.Params{})
		config := alone(t, cast)
		_, stop := run(t, config)
		synctest.Wait()
		require.NoError(t, stop())

		config.Signer = cast.Keys[1]
		_, err := consensus.New(config)
		require.ErrorIs(t, err, consensus.ErrOtherValidator)
		config.Signer = cast.Keys[0]
		config.Committee = dagtest.Equal(6, dag.Params{Epoch: 1}).Committee
		_, err = consensus.New(config)
		require.ErrorIs(t, err, consensus.ErrOtherCommittee)

		config.Storage = wal.NewMemory()
		_, err = config.Storage.Append([]byte("someone else's data"))
		require.NoError(t, err)
		_, err = consensus.New(config)
		require.ErrorContains(t, err, "record 0")
	})
}

func TestReleaseTrimsAllButTheRetainedBytes(t *testing.T) {
	const retain = 100 << 10
	var storage consensus.Storage
	o := options{Params: dag.Params{Depth: 5}, Configure: func(_ int, c *consensus.Config) {
		c.RetainBytes = retain
		storage = c.Storage
	}}
	inCluster(t, 1, o, func(t *testing.T, c *cluster) {
		last := order(t, c.Core(0), 500)
		all := read(t, c.Core(0), 0, last)
		release := func(index consensus.Index) consensus.Inspection {
			c.Core(0).Release(index)
			time.Sleep(2 * time.Second)
			require.NoError(t, c.Stop(0))
			inspection, err := consensus.Inspect(c.Committee(), storage)
			require.NoError(t, err)
			c.Start(0)
			requireSame(t, all[inspection.First-1:], read(t, c.Core(0), inspection.First-1, last))
			require.ErrorIs(t, nextError(t.Context(), c.Core(0), inspection.First-2), consensus.ErrTrimmed)
			return inspection
		}
		require.LessOrEqual(t, release(200).First, consensus.Index(201))
		require.InDelta(t, retain+20<<10, release(last).Bytes, 20<<10)
		_, err := c.Core(0).Certificate(t.Context(), 1)
		require.ErrorIs(t, err, consensus.ErrTrimmed)
		order(t, c.Core(0), 1)
	})
}

func TestARestartReadsOnlyTheRecentRecords(t *testing.T) {
	var reads atomic.Int64
	o := options{Params: dag.Params{Depth: 5}, Configure: func(_ int, c *consensus.Config) {
		c.Storage = hookedStorage{c.Storage, func(operation string) error {
			reads.Add(map[string]int64{"read": 1}[operation])
			return nil
		}}
	}}
	inCluster(t, 1, o, func(t *testing.T, c *cluster) {
		last := order(t, c.Core(0), 2000)
		restart(t, c, 0)
		require.Less(t, reads.Swap(0), int64(300), "of 10,000 records")
		read(t, c.Core(0), last/2, last/2+1)
		require.Less(t, reads.Load(), int64(1000), "a cursor seeks")
	})
}

func TestWhatAnEarlierCoreLeftUnsyncedIsSyncedFirst(t *testing.T) {
	config := alone(t, dagtest.Equal(1, dag.Params{}))
	config.Storage = &fillingDisk{Memory: wal.NewMemory()}
	_, err := consensus.New(config)
	require.ErrorIs(t, err, syscall.ENOSPC)
}

func TestAStalledDiskStopsTheIntakeOfBlocks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var stalled atomic.Bool
		resume := make(chan struct{})
		transports := make([]consensus.Transport, 6)
		c := consensustest.New(t, 6, options{Configure: func(i int, c *consensus.Config) {
			transports[i] = c.Transport
			c.Storage = hookedStorage{c.Storage, func(operation string) error {
				if i == 5 && operation == "sync" && stalled.Load() {
					<-resume
				}
				return nil
			}}
		}})
		stalled.Store(true)
		for range 240 { // 60 MiB
			require.NoError(t, c.Core(0).Submit(t.Context(), make([]byte, 256<<10)))
		}
		last := order(t, c.Core(0), 1)
		synctest.Wait()
		status := c.Core(5).Status()
		for range 60 { // from a peer that heeds no window
			transports[0].Send(c.Committee().Member(5).Key, make([]byte, 256<<10))
			synctest.Wait()
		}
		dropped := c.Core(5).Status().Peers[0].Dropped
		close(resume)
		require.Less(t, status.Highest, c.Core(0).Status().Highest*3/4)
		require.Zero(t, status.Peers[0].Dropped, "an honest peer stops sending")
		require.NotZero(t, dropped)
		require.NoError(t, nextError(within(t, time.Minute), c.Core(5), last-1))
	})
}

package consensustest_test

import (
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/consensustest"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/wal"
)

func TestStakesAndKeysAreTheCallers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		options := consensustest.Options{Stakes: []dag.Stake{1, 9, 1}}
		var want []dag.Member
		for i, stake := range options.Stakes {
			signer, key := dagtest.Key(100 + i)
			options.Signers = append(options.Signers, signer)
			want = append(want, dag.Member{Key: key, Stake: stake})
		}
		cluster := consensustest.New(t, 3, options)
		for i, member := range want {
			require.Equal(t, member, cluster.Committee().Member(dag.Author(i)))
		}
		cluster.Partition(1)
		_, err := cluster.Core(1).SubmitWait(t.Context(), []byte("nine of eleven are a quorum"))
		require.NoError(t, err)
	})
}

func TestAFileLogIsReopenedOnRestart(t *testing.T) {
	dirs := []string{t.TempDir(), t.TempDir()}
	cluster := consensustest.New(t, 2, consensustest.Options{
		Stakes:      []dag.Stake{9, 1},
		OpenStorage: func(i int) (consensus.Storage, error) { return wal.Open(dirs[i], wal.Options{}) },
	})
	before, err := cluster.Core(0).SubmitWait(t.Context(), []byte("before"))
	require.NoError(t, err)
	require.NoError(t, cluster.Stop(0))
	cluster.Start(0) // The directory is locked unless the log was closed.
	after, err := cluster.Core(0).SubmitWait(t.Context(), []byte("after"))
	require.NoError(t, err)
	require.Greater(t, after, before)
}

// A disk counts its closes, and fails on demand or once closed.
type disk struct {
	*wal.Memory
	broken   atomic.Bool
	closes   atomic.Int32
	closeErr error
}

var errBroken = errors.New("broken disk")

func (d *disk) Close() error { d.closes.Add(1); return d.closeErr }

func (d *disk) Sync() error {
	if d.broken.Load() || d.closes.Load() > 0 {
		return errBroken
	}
	return nil
}

func TestStorageIsClosedOnceAfterEachRun(t *testing.T) {
	var disks []*disk
	synctest.Test(t, func(t *testing.T) {
		log := wal.NewMemory()
		cluster := consensustest.New(t, 1, consensustest.Options{
			OpenStorage: func(int) (consensus.Storage, error) {
				d := &disk{Memory: log}
				t.Cleanup(func() { require.NotZero(t, d.closes.Load(), "its directory would be gone by now") })
				disks = append(disks, d)
				return d, nil
			},
			Configure: func(_ int, c *consensus.Config) { c.Storage = struct{ consensus.Storage }{c.Storage} },
		})
		disks[0].closeErr = errors.New("cannot close")
		disks[0].broken.Store(true)
		_, err := cluster.Core(0).SubmitWait(t.Context(), []byte("crash"))
		require.Error(t, err)
		err = cluster.Stop(0)
		require.ErrorIs(t, err, errBroken)
		require.ErrorIs(t, err, disks[0].closeErr)
		require.NoError(t, cluster.Stop(0))
		cluster.Start(0)
	})
	require.Len(t, disks, 2)
	for _, d := range disks {
		require.EqualValues(t, 1, d.closes.Load())
	}
}

func TestStorageFromConfigureIsNotClosed(t *testing.T) {
	d := &disk{Memory: wal.NewMemory()}
	synctest.Test(t, func(t *testing.T) {
		cluster := consensustest.New(t, 1, consensustest.Options{Configure: func(_ int, c *consensus.Config) { c.Storage = d }})
		require.NoError(t, cluster.Stop(0))
		cluster.Start(0)
	})
	require.Zero(t, d.closes.Load())
}

// A doomed test records its failure.
type doomed struct {
	testing.TB
	failure  string
	cleanups []func()
}

func (d *doomed) Cleanup(f func())                  { d.cleanups = append(d.cleanups, f) }
func (d *doomed) Fatalf(format string, args ...any) { d.Fatal(fmt.Sprintf(format, args...)) }
func (d *doomed) Fatal(args ...any)                 { d.failure = fmt.Sprint(args...); runtime.Goexit() }

func failureOf(t *testing.T, n int, options consensustest.Options) string {
	d := &doomed{TB: t}
	var test sync.WaitGroup
	test.Go(func() { consensustest.New(d, n, options) })
	test.Wait()
	for _, cleanup := range slices.Backward(d.cleanups) {
		cleanup()
	}
	return d.failure
}

func TestAFailedStartClosesEveryStorage(t *testing.T) {
	disks := []*disk{{Memory: wal.NewMemory()}, {Memory: wal.NewMemory()}}
	disks[1].broken.Store(true)
	open := func(i int) (consensus.Storage, error) { return disks[i], nil }
	require.Regexp(t, "validator 1: .*broken disk", failureOf(t, 2, consensustest.Options{OpenStorage: open}))
	for _, d := range disks {
		require.EqualValues(t, 1, d.closes.Load())
	}
}

func TestBadOptionsNameTheCause(t *testing.T) {
	key, _ := dagtest.Key(0)
	for cause, options := range map[string]consensustest.Options{
		"Options.Stakes has 1 stakes for 2": {Stakes: []dag.Stake{1}},
		"member 1 has Stake 0":              {Stakes: []dag.Stake{1, 0}},
		"Options.Signers has 1 keys for 2":  {Signers: []crypto.Signer{key}},
		"Options.Signers[1]":                {Signers: []crypto.Signer{key, nil}},
		"the same key":                      {Signers: []crypto.Signer{key, key}},
		"opening its storage: wal": {OpenStorage: func(int) (consensus.Storage, error) {
			return wal.Open("", wal.Options{})
		}},
		"Config.Storage": {OpenStorage: func(int) (consensus.Storage, error) { return nil, nil }},
	} {
		require.Contains(t, failureOf(t, 2, options), cause)
	}
}

package consensus_test

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/transport"
	"github.com/odontoceti-bft/odontoceti/wal"
)

func TestBadConfigsNameTheField(t *testing.T) {
	stranger, _ := crypto.GenerateKey()
	for cause, spoil := range map[string]func(*consensus.Config){
		"Committee is nil":                    func(c *consensus.Config) { c.Committee = nil },
		"not from dag.NewCommittee":           func(c *consensus.Config) { c.Committee = new(dag.Committee) },
		"Config.Signer is nil":                func(c *consensus.Config) { c.Signer = nil },
		"not in Config.Committee":             func(c *consensus.Config) { c.Signer = stranger },
		"Config.Transport is nil":             func(c *consensus.Config) { c.Transport = nil },
		"Config.Storage is nil":               func(c *consensus.Config) { c.Storage = (*wal.Log)(nil) },
		"Config.LeaderTimeout is 500ns":       func(c *consensus.Config) { c.LeaderTimeout = 500 },
		"Config.RetryInterval is -1s":         func(c *consensus.Config) { c.RetryInterval = -time.Second },
		"(1s) is not below Config.LeaderTime": func(c *consensus.Config) { c.MinRoundInterval = time.Second },
		"Config.MaxTimeLag is -1ns":           func(c *consensus.Config) { c.MaxTimeLag = -1 },
		"Config.QueueBytes is -1":             func(c *consensus.Config) { c.QueueBytes = -1 },
		"Config.RetainBytes is -1":            func(c *consensus.Config) { c.RetainBytes = -1 },
		"Config.Checkpoint: malformed":        func(c *consensus.Config) { c.Checkpoint = []byte("junk") },
	} {
		config := alone(t, dagtest.Equal(1, dag.Params{}))
		spoil(&config)
		_, err := consensus.New(config)
		require.ErrorContains(t, err, cause)
	}
}

func TestSubmitChecksAndCopies(t *testing.T) {
	odd := errors.New("odd")
	check := func(_ int, c *consensus.Config) {
		c.Check = func(tx []byte) error { return map[byte]error{1: odd}[tx[0]] }
	}
	inCluster(t, 6, options{Params: dag.Params{MaxTransactionBytes: 4}, Configure: check}, func(t *testing.T, c *cluster) {
		core := c.Core(0)
		for _, tx := range [][]byte{nil, make([]byte, 5), {1}} {
			require.ErrorIs(t, core.Submit(t.Context(), tx), consensus.ErrInvalidTransaction)
		}
		require.ErrorIs(t, core.Submit(t.Context(), []byte{1}), odd)
		tx := []byte("same")
		require.NoError(t, core.Submit(t.Context(), tx))
		require.NoError(t, core.Submit(t.Context(), tx))
		clear(tx)
		require.Equal(t, map[string]int{"same": 2, "tx 0": 1}, occurrences(read(t, c.Core(3), 0, order(t, core, 1))))
	})
}

func TestPeersRefuseABlockThatFailsTheCheck(t *testing.T) {
	lax := func(i int, c *consensus.Config) {
		if i != 5 {
			c.Check = func(tx []byte) error { return map[string]error{"bad": errors.New("it is bad")}[string(tx)] }
		}
	}
	inCluster(t, 6, options{Configure: lax}, func(t *testing.T, c *cluster) {
		require.NoError(t, c.Core(5).Submit(t.Context(), []byte("bad")))
		require.NotContains(t, occurrences(read(t, c.Core(0), 0, order(t, c.Core(0), 5))), "bad")
		require.ErrorContains(t, c.Core(0).Status().Peers[5].LastError, "it is bad")
	})
}

func TestAnIdleClusterWritesNothingAndWakesAtOnce(t *testing.T) {
	var operations, messages atomic.Int64
	count := func(_ int, c *consensus.Config) {
		c.Storage = hookedStorage{c.Storage, func(string) error {
			operations.Add(1)
			return nil
		}}
		c.Transport = tappedTransport{c.Transport, func(crypto.PublicKey, []byte) bool {
			messages.Add(1)
			return true
		}}
	}
	inCluster(t, 6, options{Configure: count}, func(t *testing.T, c *cluster) {
		order(t, c.Core(0), 10)
		time.Sleep(time.Second)
		operations.Store(0)
		messages.Store(0)
		time.Sleep(time.Minute)
		require.Zero(t, operations.Load())
		require.LessOrEqual(t, messages.Load(), int64(61*6*5), "one heartbeat a second to each peer")
		require.Equal(t, consensus.StateIdle, c.Core(0).Status().State)

		start := time.Now()
		order(t, c.Core(4), 1)
		require.Less(t, time.Since(start), 5*time.Millisecond)
	})
}

func TestAnIdleValidatorNoticesThatItsQuorumIsGone(t *testing.T) {
	patient := func(i int, c *consensus.Config) { c.RetryInterval = min(time.Duration(i), 1) * time.Minute }
	inCluster(t, 6, options{Configure: patient}, func(t *testing.T, c *cluster) {
		for _, want := range []consensus.State{consensus.StateIdle, consensus.StateNoQuorum} {
			time.Sleep(30 * time.Second)
			require.Equal(t, want, c.Core(0).Status().State)
			c.Partition(0)
		}
	})
}

func TestSubmitPushesBackWithoutAQuorumAndRecovers(t *testing.T) {
	small := func(_ int, c *consensus.Config) { c.QueueBytes = 10 << 10 }
	inCluster(t, 6, options{Configure: small}, func(t *testing.T, c *cluster) {
		core := c.Core(0)
		tx := bytes.Repeat([]byte("x"), 1<<10)
		accepted := 0
		order(t, core, 1)
		c.Partition(4, 5)
		var err error
		for ; err == nil && accepted < 100; accepted++ {
			err = core.Submit(within(t, 10*time.Second), tx)
		}
		require.ErrorIs(t, err, consensus.ErrQueueFull)
		require.ErrorIs(t, err, context.DeadlineExceeded)
		require.Equal(t, consensus.StateNoQuorum, core.Status().State)

		c.Partition()
		require.Equal(t, accepted-1, occurrences(read(t, c.Core(5), 0, order(t, core, 1)))[string(tx)])
	})
}

func TestGivingUpSaysWhetherTheTransactionMayCommit(t *testing.T) {
	inCluster(t, 6, options{}, func(t *testing.T, c *cluster) {
		c.Partition(0)
		_, err := c.Core(0).SubmitWait(within(t, time.Second), []byte("late"))
		require.ErrorIs(t, err, consensus.ErrOutcomeUnknown)
		_, err = c.Core(0).SubmitWait(within(t, 0), []byte("never"))
		require.ErrorIs(t, err, context.DeadlineExceeded)
		require.NotErrorIs(t, err, consensus.ErrOutcomeUnknown)
		c.Partition()
		require.Equal(t, map[string]int{"late": 1, "tx 0": 1}, occurrences(read(t, c.Core(1), 0, order(t, c.Core(0), 1))))
	})
}

func TestStoppingAtAnyMomentReleasesEveryCaller(t *testing.T) {
	o := options{Configure: func(_ int, c *consensus.Config) {
		c.QueueBytes = 100
		c.AwaitApplied = true
	}}
	for seed := range uint64(25) {
		inCluster(t, 6, o, func(t *testing.T, c *cluster) {
			core := c.Core(0)
			forever := context.Background()
			var callers sync.WaitGroup
			for _, call := range []func() error{
				func() error { return core.Submit(forever, make([]byte, 200)) },
				func() error {
					_, err := core.SubmitWait(forever, []byte("x"))
					return err
				},
				func() error { return nextError(forever, core, 1e6) },
				func() error {
					_, err := core.Certificate(forever, 1)
					return err
				},
				func() error {
					_, err := core.Checkpoint(forever, 1e6)
					return err
				},
				func() error {
					_, err := core.EndEpoch(forever, 1e6)
					return err
				},
			} {
				callers.Go(func() {
					err := call()
					for err == nil {
						err = call()
					}
					assert.ErrorIs(t, err, consensus.ErrStopped)
				})
			}
			time.Sleep(time.Duration(rand.New(rand.NewPCG(seed, 0)).Int64N(int64(seed)*1e6 + 1)))
			require.NoError(t, c.Stop(0))
			callers.Wait()
			require.Equal(t, consensus.StateStopped, core.Status().State)
			require.ErrorContains(t, core.Run(forever), "twice")
		})
	}
}

func TestStatusAndCommitsDescribeTheRun(t *testing.T) {
	inCluster(t, 6, options{Params: dag.Params{Depth: 5}}, func(t *testing.T, c *cluster) {
		require.NoError(t, c.Stop(5))
		last := order(t, c.Core(2), 30)
		synctest.Wait()
		s := c.Core(2).Status()
		require.Equal(t, dag.Author(2), s.Self)
		require.GreaterOrEqual(t, s.Committed, last)
		require.EqualValues(t, s.Committed, s.DirectCommits)
		require.Equal(t, s.Highest-1-5, s.Horizon)
		require.EqualValues(t, 1, s.Timeouts)
		require.GreaterOrEqual(t, s.Syncs, uint64(s.Round))
		for a, peer := range s.Peers {
			require.Equal(t, a != 5, peer.Leads)
			require.Equal(t, a != 5, peer.Round > 0)
		}

		commit := read(t, c.Core(0), last-1, last)[0]
		own := commit.Blocks[slices.IndexFunc(commit.Blocks, func(b consensus.Block) bool { return b.Ref.Author == 2 })]
		require.Equal(t, [][]byte{[]byte("tx 29")}, slices.Collect(own.Transactions()))
		require.WithinDuration(t, time.Now(), own.Time, 10*time.Millisecond)
	})
}

func TestAStrangersMessageIsCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cast := dagtest.Equal(1, dag.Params{})
		network := transport.NewMemory()
		config := alone(t, cast)
		var err error
		config.Transport, err = network.Open(cast.Member(0).Key)
		require.NoError(t, err)
		stranger, err := network.Open(crypto.PublicKey{9})
		require.NoError(t, err)
		core, _ := run(t, config)
		require.True(t, stranger.Send(cast.Member(0).Key, []byte("hello")))
		synctest.Wait()
		require.EqualValues(t, 1, core.Status().Strangers)
	})
}

func TestAPeerWithOtherParametersIsReported(t *testing.T) {
	other := func(i int, c *consensus.Config) {
		if i == 5 {
			c.Committee = dagtest.Equal(6, dag.Params{Depth: 7}).Committee
		}
	}
	inCluster(t, 6, options{Configure: other}, func(t *testing.T, c *cluster) {
		order(t, c.Core(0), 1)
		time.Sleep(time.Second)
		require.ErrorIs(t, c.Core(0).Status().Peers[5].LastError, consensus.ErrOtherCommittee)
		require.Equal(t, consensus.StateStarting, c.Core(5).Status().State)
	})
}

func TestASmallCommitteeWarnsThatItToleratesNothing(t *testing.T) {
	for n, warns := range map[int]bool{5: true, 6: false} {
		synctest.Test(t, func(t *testing.T) {
			var log bytes.Buffer
			config := alone(t, dagtest.Equal(n, dag.Params{}))
			config.Logger = slog.New(slog.NewTextHandler(&log, nil))
			_, stop := run(t, config)
			require.NoError(t, stop())
			require.Equal(t, warns, bytes.Contains(log.Bytes(), []byte("tolerates no Byzantine")))
		})
	}
}

// laterClock is a year ahead.
type laterClock struct{ timers atomic.Int64 }

func (*laterClock) Now() time.Time { return time.Now().AddDate(1, 0, 0) }

func (c *laterClock) AfterFunc(d time.Duration, f func()) func() bool {
	c.timers.Add(1)
	return time.AfterFunc(d, f).Stop
}

func TestTheClockIsPluggable(t *testing.T) {
	clock := new(laterClock)
	inCluster(t, 1, options{Configure: func(_ int, c *consensus.Config) { c.Clock = clock }}, func(t *testing.T, c *cluster) {
		last := order(t, c.Core(0), 2)
		require.WithinDuration(t, clock.Now(), read(t, c.Core(0), last-1, last)[0].Time, time.Second)
		require.NotZero(t, clock.timers.Load())
	})
}

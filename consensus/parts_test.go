package consensus_test

import (
	"context"
	stdcrypto "crypto"
	"errors"
	"io"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// The tests in this file give validator 0 parts that are slow, hang or fail.

// A remoteSigner calls before ahead of each signature, which fails if it does.
type remoteSigner struct {
	crypto.Signer
	before               func() error
	publics, signs, busy atomic.Int64
}

func (s *remoteSigner) Public() stdcrypto.PublicKey {
	s.publics.Add(1)
	return s.Signer.Public()
}

func (s *remoteSigner) Sign(random io.Reader, digest []byte, opts stdcrypto.SignerOpts) ([]byte, error) {
	s.signs.Add(1)
	defer s.busy.Add(-1)
	if s.busy.Add(1) > 2 {
		return nil, errors.New("more than two calls at once")
	}
	if err := s.before(); err != nil {
		return nil, err
	}
	return s.Signer.Sign(random, digest, opts)
}

func (s *remoteSigner) options() options {
	return options{Configure: func(i int, c *consensus.Config) {
		c.MinRoundInterval = 10 * time.Millisecond
		if i == 0 {
			s.Signer = c.Signer
			c.Signer = s
		}
	}}
}

// A latch makes its callers hang while it is shut.
type latch struct{ shut atomic.Pointer[chan struct{}] }

func (l *latch) close() { l.shut.Store(new(make(chan struct{}))) }

func (l *latch) open() { close(*l.shut.Swap(nil)) }

func (l *latch) enter() error {
	if shut := l.shut.Load(); shut != nil {
		<-*shut
	}
	return nil
}

type writerFunc func(line string)

func (w writerFunc) Write(line []byte) (int, error) {
	w(string(line))
	return len(line), nil
}

func requireLevel(t *testing.T, c *cluster) {
	t.Helper()
	require.InDelta(t, uint64(c.Core(1).Status().Committed), uint64(c.Core(0).Status().Committed), 12)
}

func TestASlowSignerSitsRoundsOutAndIsThereWhenNeeded(t *testing.T) {
	signer := &remoteSigner{before: func() error {
		time.Sleep(100 * time.Millisecond)
		return nil
	}}
	inCluster(t, 6, signer.options(), func(t *testing.T, c *cluster) {
		order(t, c.Core(1), 150)
		requireLevel(t, c)
		require.Less(t, signer.signs.Load(), int64(c.Core(1).Status().Round/3))

		var busy sync.WaitGroup
		busy.Go(func() { order(t, c.Core(1), 150) })
		_, err := c.Core(0).SubmitWait(within(t, 2*time.Second), []byte("its own, while the others race on"))
		require.NoError(t, err)
		busy.Wait()

		require.NoError(t, c.Stop(5))
		_, err = c.Core(1).SubmitWait(within(t, 3*time.Second), []byte("needs validator 0"))
		require.NoError(t, err)
		require.EqualValues(t, 1, signer.publics.Load())
		require.Zero(t, c.Core(0).Status().SignerErrors)
	})
}

func TestAHangingSignerIsNamedAndHoldsUpNothingElse(t *testing.T) {
	var hang latch
	inCluster(t, 6, (&remoteSigner{before: hang.enter}).options(), func(t *testing.T, c *cluster) {
		order(t, c.Core(0), 1)
		time.Sleep(time.Second)
		hang.close()
		require.NoError(t, c.Core(0).TrySubmit([]byte("held up")))
		last := order(t, c.Core(1), 20)
		_, err := c.Core(0).Certificate(within(t, time.Second), last)
		require.NoError(t, err)
		time.Sleep(time.Minute)
		requireLevel(t, c)
		status := c.Core(0).Status()
		require.Equal(t, consensus.StateStuckSigner, status.State)
		require.InDelta(t, 61, status.SignerWait.Seconds(), 1)

		hang.open()
		require.Equal(t, 1, occurrences(read(t, c.Core(1), 0, order(t, c.Core(0), 1)))["held up"])
		require.Less(t, c.Core(0).Status().SignerWait, time.Second)

		hang.close()
		order(t, c.Core(1), 1)
		require.NoError(t, c.Stop(0), "Run returns though the signer does not")
		hang.open()
	})
}

func TestASignerThatFailsIsTriedAgain(t *testing.T) {
	for name, fail := range map[string]func() error{
		"closed pipe": func() error { return io.ErrClosedPipe },
		"panicked":    func() error { panic("lost the session") },
	} {
		var failing atomic.Bool
		signer := &remoteSigner{before: func() error {
			if failing.Load() {
				return fail()
			}
			return nil
		}}
		inCluster(t, 1, signer.options(), func(t *testing.T, c *cluster) {
			failing.Store(true)
			require.NoError(t, c.Core(0).TrySubmit([]byte("kept")))
			time.Sleep(time.Minute)
			status := c.Core(0).Status()
			require.Equal(t, consensus.StateStuckSigner, status.State)
			require.Equal(t, time.Minute, status.SignerWait)
			require.ErrorContains(t, status.LastSignerError, name)
			require.InDelta(t, 64, status.SignerErrors, 4, "it backs off to once a second")

			failing.Store(false)
			require.Equal(t, 1, occurrences(read(t, c.Core(0), 0, order(t, c.Core(0), 1)))["kept"])
			require.Zero(t, c.Core(0).Status().SignerWait)
		})
	}
}

func TestAPeersRequestsSpendLittleOfTheSignerAndStopNothing(t *testing.T) {
	var quota atomic.Int64
	quota.Store(1 << 30)
	signer := &remoteSigner{before: func() error {
		return map[bool]error{true: errors.New("over quota")}[quota.Add(-1) < 0]
	}}
	var mouth consensus.Transport
	o := signer.options()
	configure := o.Configure
	o.Configure = func(i int, c *consensus.Config) {
		configure(i, c)
		if i == 5 {
			mouth = c.Transport
		}
	}
	inCluster(t, 6, o, func(t *testing.T, c *cluster) {
		last := order(t, c.Core(1), 30)
		require.Greater(t, last, consensus.Index(300))
		flood := func(index func(int) wire.Index) int64 {
			time.Sleep(3 * time.Second)
			before := signer.signs.Load()
			for i := range 2000 {
				mouth.Send(c.Committee().Member(0).Key, wire.SignRequest{Index: index(i)}.Encode())
				time.Sleep(time.Millisecond)
			}
			return signer.signs.Load() - before
		}
		require.EqualValues(t, 1, flood(func(int) wire.Index { return 7 }))
		require.InDelta(t, 3*32, flood(func(i int) wire.Index { return 1 + wire.Index(i)%300 }), 2)

		time.Sleep(3 * time.Second)
		quota.Store(0)
		require.LessOrEqual(t, flood(func(i int) wire.Index { return 300 - wire.Index(i)%300 }), int64(2))
		quota.Store(1 << 30)
		order(t, c.Core(0), 1)
		require.NotZero(t, c.Core(0).Status().SignerErrors)
	})
}

func TestAStuckDiskIsNamed(t *testing.T) {
	for _, stuck := range []string{"append", "sync", "read", "trim"} {
		var hang latch
		o := options{Params: dag.Params{Depth: 2}, Configure: func(i int, c *consensus.Config) {
			c.RetainBytes = 1
			if i == 0 {
				c.Storage = hookedStorage{c.Storage, func(operation string) error {
					if operation == stuck {
						return hang.enter()
					}
					return nil
				}}
			}
		}}
		inCluster(t, 6, o, func(t *testing.T, c *cluster) {
			last := order(t, c.Core(0), 40)
			restart(t, c, 0)
			hang.close()
			c.Core(0).Release(last)
			order(t, c.Core(1), 1)
			time.Sleep(time.Minute)
			status := c.Core(0).Status()
			require.Equal(t, consensus.StateStuckDisk, status.State, stuck)
			require.InDelta(t, 61, status.DiskWait.Seconds(), 1, stuck)

			hang.open()
			order(t, c.Core(0), 1)
			synctest.Wait()
			require.Zero(t, c.Core(0).Status().DiskWait)
		})
	}
}

func TestACheckThatPanicsRefusesAndOneThatHangsHoldsUpOnePeer(t *testing.T) {
	var hang latch
	var stacks atomic.Int64
	o := options{Configure: func(i int, c *consensus.Config) {
		c.Logger = slog.New(slog.NewTextHandler(writerFunc(func(line string) {
			if i == 0 && strings.Contains(line, "index out of range") && strings.Contains(line, "parts_test.go") {
				stacks.Add(1)
			}
		}), nil))
		if i < 13 {
			c.Check = func(tx []byte) error {
				if string(tx) == "hang" {
					return hang.enter()
				}
				return map[bool]error{true: io.EOF}[tx[2] == 0]
			}
		}
	}}
	inCluster(t, 16, o, func(t *testing.T, c *cluster) {
		require.ErrorIs(t, c.Core(1).TrySubmit([]byte("x")), consensus.ErrInvalidTransaction)
		hang.close()
		defer hang.open()
		for i, tx := range []string{"x", "hang", "hang"} {
			require.NoError(t, c.Core(13+i).TrySubmit([]byte(tx)))
		}
		order(t, c.Core(0), 2)
		synctest.Wait()
		require.ErrorContains(t, c.Core(0).Status().Peers[13].LastError, "Config.Check panicked")
		require.Positive(t, stacks.Load())
	})
}

func TestAHangingLoggerHoldsUpNothing(t *testing.T) {
	var hang latch
	o := options{Configure: func(_ int, c *consensus.Config) {
		c.Logger = slog.New(slog.NewTextHandler(writerFunc(func(string) { _ = hang.enter() }), nil))
	}}
	synctest.Test(t, func(t *testing.T) {
		hang.close()
		defer hang.open()
		config := alone(t, dagtest.Equal(1, dag.Params{}))
		o.Configure(0, &config)
		core, stop := run(t, config)
		order(t, core, 3)
		require.NoError(t, stop())
	})
}

func TestTrySubmitDoesNotWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		config := alone(t, dagtest.Equal(6, dag.Params{}))
		config.QueueBytes = 1
		core, stop := run(t, config)
		require.ErrorIs(t, core.TrySubmit(nil), consensus.ErrInvalidTransaction)
		require.NoError(t, core.TrySubmit([]byte("fits")))
		err := core.TrySubmit([]byte("does not"))
		require.ErrorIs(t, err, consensus.ErrQueueFull)
		require.NotErrorIs(t, err, context.Canceled)
		require.NoError(t, stop())
		require.ErrorIs(t, core.TrySubmit([]byte("late")), consensus.ErrStopped)
	})
}

package consensus_test

import (
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/dag"
)

const (
	timeLag  = time.Second
	lagDelay = 50 * time.Millisecond // one way
)

// withLag runs a test on n validators that are lagDelay apart. Validator 0 has the clock, unless that is nil.
func withLag(t *testing.T, n, overlap int, lag time.Duration, clock consensus.Clock, test func(*testing.T, *cluster)) {
	var net *linkNet
	o := options{Params: dag.Params{Overlap: overlap}, Configure: func(i int, config *consensus.Config) {
		if net == nil { // made inside the bubble
			net = newLinkNet(n, lagDelay, 1<<20)
		}
		config.MaxTimeLag = lag
		config.Transport = (linkTransport{net, config.Committee, i})
		if i == 0 {
			config.Clock = clock
		}
	}}
	inCluster(t, n, o, test)
}

// dated orders a transaction, and returns how long before its submission the commit is dated, and how long it took.
func dated(t *testing.T, core *consensus.Core) (lag, took time.Duration) {
	t.Helper()
	start := time.Now()
	index := order(t, core, 1)
	took = time.Since(start)
	return start.Sub(read(t, core, index-1, index)[0].Time), took
}

func requireQuiet(t *testing.T, core *consensus.Core) {
	t.Helper()
	time.Sleep(5 * time.Second)
	before := core.Status().Highest
	time.Sleep(time.Minute)
	require.Equal(t, before, core.Status().Highest)
	require.Equal(t, consensus.StateIdle, core.Status().State)
}

func TestMaxTimeLagHoldsAtFirstAndAfterIdling(t *testing.T) {
	for _, n := range []int{1, 6} {
		for _, overlap := range []int{1, 4} {
			for _, limit := range []time.Duration{1, timeLag} {
				t.Run(fmt.Sprintf("n=%d,overlap=%d,lag=%v", n, overlap, limit), func(t *testing.T) {
					withLag(t, n, overlap, limit, nil, func(t *testing.T, c *cluster) {
						for i := range 3 {
							lag, _ := dated(t, c.Core(i%n))
							require.LessOrEqual(t, lag, limit, "transaction %d", i)
							requireQuiet(t, c.Core(0))
						}
					})
				})
			}
		}
	}
}

// The outage leaves a round open whose blocks are a minute old when it gets its quorum.
func TestMaxTimeLagHoldsAfterAMinuteWithoutAQuorum(t *testing.T) {
	for _, overlap := range []int{1, 4} {
		inCluster(t, 6, options{
			Params:    dag.Params{Overlap: overlap},
			Configure: func(_ int, c *consensus.Config) { c.MaxTimeLag = timeLag },
		}, func(t *testing.T, c *cluster) {
			order(t, c.Core(0), 1)
			c.Partition(4, 5)
			require.NoError(t, c.Core(0).Submit(t.Context(), []byte("early")))
			time.Sleep(time.Minute)
			time.AfterFunc(timeLag, func() { c.Partition() })
			lag, _ := dated(t, c.Core(0))
			require.LessOrEqual(t, lag, timeLag)
			requireQuiet(t, c.Core(0))
			require.Equal(t, 1, occurrences(read(t, c.Core(0), 0, c.Core(0).Status().Committed))["early"])
		})
	}
}

// A round that one validator starts takes a delay to wake the others, and one to hear from them.
func TestMaxTimeLagCostsOneRoundAfterIdlingAndNoneOtherwise(t *testing.T) {
	for _, overlap := range []int{1, 4} {
		measure := func(limit time.Duration) (idle, busy time.Duration) {
			withLag(t, 6, overlap, limit, nil, func(t *testing.T, c *cluster) {
				order(t, c.Core(0), 1)
				time.Sleep(time.Minute)
				_, idle = dated(t, c.Core(0))
				time.Sleep(timeLag / 2)
				_, busy = dated(t, c.Core(0))
			})
			return idle, busy
		}
		idleOff, busyOff := measure(0)
		idleOn, busyOn := measure(timeLag)
		t.Logf("overlap %d: %v and %v without, %v and %v with", overlap, idleOff, busyOff, idleOn, busyOn)
		require.InDelta(t, 2*lagDelay, idleOn-idleOff, float64(lagDelay/2))
		require.InDelta(t, busyOff, busyOn, float64(lagDelay/2))
	}
}

type aheadClock struct{ by time.Duration }

func (c aheadClock) Now() time.Time { return time.Now().Add(c.by) }

func (aheadClock) AfterFunc(d time.Duration, f func()) func() bool { return time.AfterFunc(d, f).Stop }

func TestMaxTimeLagOnlyDelaysAValidatorWhoseClockIsAhead(t *testing.T) {
	withLag(t, 6, 1, timeLag, aheadClock{time.Minute}, func(t *testing.T, c *cluster) {
		// Later submissions must not hold the first back.
		for i := range 50 {
			time.AfterFunc(time.Duration(i+1)*time.Second, func() { assert.NoError(t, c.Core(0).TrySubmit([]byte("later"))) })
		}
		lag, took := dated(t, c.Core(0))
		require.LessOrEqual(t, lag+time.Minute, timeLag)
		require.Less(t, took, time.Minute)

		_, took = dated(t, c.Core(1))
		require.Less(t, took, 6*lagDelay, "the others are not delayed")
		time.Sleep(time.Minute)
		requireQuiet(t, c.Core(0))
	})
}

func TestAClockThatIsAheadCausesFewRounds(t *testing.T) {
	for _, overlap := range []int{1, 4} {
		withLag(t, 6, overlap, timeLag, aheadClock{2 * time.Minute}, func(t *testing.T, c *cluster) {
			start := time.Now()
			_, err := c.Core(0).SubmitWait(within(t, time.Hour), []byte("tx"))
			require.NoError(t, err)
			require.Greater(t, time.Since(start), 2*time.Minute-2*timeLag)
			require.Less(t, c.Core(0).Status().Highest, dag.Round(60*overlap), "at full speed a strand would have 1,200 rounds")
		})
	}
}

// A submittingClock lets a minute pass and a transaction in, just after one of its readings.
type submittingClock struct {
	aheadClock
	passed atomic.Int64
	core   atomic.Pointer[consensus.Core]
}

func (c *submittingClock) Now() time.Time {
	now := time.Now().Add(time.Duration(c.passed.Load()))
	if core := c.core.Swap(nil); core != nil {
		c.passed.Store(int64(time.Minute))
		_ = core.TrySubmit([]byte("between")) // the test looks for it
	}
	return now
}

func TestMaxTimeLagCoversASubmissionDuringAStep(t *testing.T) {
	clock := new(submittingClock)
	withLag(t, 1, 1, time.Minute/2, clock, func(t *testing.T, c *cluster) {
		first := order(t, c.Core(0), 1)
		time.Sleep(time.Second)
		submitted := time.Now().Add(time.Minute)
		clock.core.Store(c.Core(0))
		last := order(t, c.Core(0), 2)
		commits := read(t, c.Core(0), first, last)
		require.Equal(t, 1, occurrences(commits)["between"])
		for i, commit := range commits {
			if occurrences(commits[i : i+1])["between"] > 0 {
				require.LessOrEqual(t, submitted.Sub(commit.Time), time.Minute/2)
			}
		}
	})
}

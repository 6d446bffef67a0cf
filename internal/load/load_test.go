package load

import (
	"context"
	"io"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

const ms = time.Millisecond

func TestDueAndDueBeforeAgree(t *testing.T) {
	for _, table := range []Timetable{{Rate: 7}, {Rate: 1000}, {Rate: 33, Burst: 250 * ms, Pause: time.Second}} {
		for number := range int64(3000) {
			due := table.Due(number)
			require.Equal(t, number, table.DueBefore(due))
			require.Equal(t, number+1, table.DueBefore(due+1))
		}
	}
}

func TestALongRunDoesNotOverflow(t *testing.T) {
	table := Timetable{Rate: 1e8}
	require.Equal(t, 24*time.Hour, table.Due(86400e8))
	require.Equal(t, int64(86400e8), table.DueBefore(24*time.Hour))
}

func TestAShareIsSubmittedWhenDueAndMakesUpForADelay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		table := Timetable{Rate: 100, Warmup: 20 * ms, Duration: 80 * ms}
		start := time.Now()
		var numbers []int64
		var times []time.Duration
		err := table.Follow(t.Context(), Share{Start: start, Index: 1, Count: 2}, func(number int64, due time.Duration) error {
			require.Equal(t, time.Duration(number)*10*ms, due)
			numbers = append(numbers, number)
			times = append(times, time.Since(start))
			if number == 3 {
				time.Sleep(45 * ms)
			}
			return nil
		})
		require.NoError(t, err)
		require.Equal(t, []int64{1, 3, 5, 7, 9}, numbers)
		require.Equal(t, []time.Duration{10 * ms, 30 * ms, 75 * ms, 75 * ms, 90 * ms}, times)
	})
}

func TestFollowSleepsNoLessThanAskedAndEndsWithItsContextOrAFailure(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		table := Timetable{Rate: 1000, Duration: time.Hour}
		share := Share{Start: time.Now(), Count: 1, MinSleep: 3 * ms}
		ctx, cancel := context.WithTimeout(t.Context(), 7*ms)
		defer cancel()
		submitted := make(map[time.Duration]int)
		err := table.Follow(ctx, share, func(int64, time.Duration) error {
			submitted[time.Since(share.Start)]++
			return nil
		})
		require.ErrorIs(t, err, context.DeadlineExceeded)
		require.Equal(t, map[time.Duration]int{0: 1, 3 * ms: 3, 6 * ms: 3}, submitted)

		require.ErrorIs(t, table.Follow(t.Context(), share, func(int64, time.Duration) error { return io.EOF }), io.EOF)
	})
}

func TestEachClientSubmitsUntilTheEndOrItsFailure(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 95*ms)
		defer cancel()
		calls := make([]int, 3)
		err := Saturate(ctx, len(calls), func(client int) error {
			calls[client]++
			if client == 2 {
				return io.EOF
			}
			time.Sleep(time.Duration(client+1) * 10 * ms)
			return nil
		})
		require.ErrorIs(t, err, io.EOF)
		require.Equal(t, []int{10, 5, 1}, calls)
	})
}

func TestAStampIsReadBack(t *testing.T) {
	tx := make([]byte, StampBytes)
	Stamp(tx, time.Hour)
	require.Equal(t, time.Hour, StampOf(tx))
}

func TestTheTimetableCountsWhatItMakesDue(t *testing.T) {
	require.Equal(t, 5500*ms, Timetable{Rate: 2, Burst: 2000 * ms, Pause: 3000 * ms}.Due(5))
	rng := rand.New(rand.NewPCG(1, 2))
	for range 1000 {
		table := Timetable{
			Rate:  1 + rng.IntN(1e4),
			Burst: time.Duration(1+rng.IntN(3000)) * ms,
			Pause: time.Duration(rng.IntN(3)) * time.Second,
		}
		at := time.Duration(1+rng.IntN(20000)) * ms
		count := table.DueBefore(at)
		require.Less(t, table.Due(count-1), at)
		require.GreaterOrEqual(t, table.Due(count), at)
	}
}

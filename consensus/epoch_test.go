package consensus_test

import (
	"context"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/dag"
)

func gated() options {
	return options{Configure: func(_ int, c *consensus.Config) { c.AwaitApplied = true }}
}

func TestNothingIsAcknowledgedOrCertifiedBeforeItIsApplied(t *testing.T) {
	inCluster(t, 1, gated(), func(t *testing.T, c *cluster) {
		core := c.Core(0)
		acked := make(chan consensus.Index, 1)
		go func() {
			index, _ := core.SubmitWait(t.Context(), []byte("x"))
			acked <- index
		}()
		_, err := core.Certificate(within(t, time.Minute), 1)
		require.ErrorIs(t, err, context.DeadlineExceeded)
		require.Empty(t, acked)
		core.Applied(1)
		require.EqualValues(t, 1, <-acked)
		_, err = core.Certificate(t.Context(), 1)
		require.NoError(t, err)
	})
}

func TestEachTransactionIsInTheEpochOrHandedBackOnce(t *testing.T) {
	for _, restarts := range []bool{false, true} {
		inCluster(t, 6, gated(), func(t *testing.T, c *cluster) {
			require.NoError(t, c.Stop(5))
			for i := range 20 {
				require.NoError(t, c.Core(0).Submit(t.Context(), fmt.Append(nil, i)))
				time.Sleep(100 * time.Millisecond)
			}
			if restarts {
				restart(t, c, 0)
			}
			core := c.Core(0)
			last := core.Status().Committed / 2
			waited := make(chan error)
			certified := make(chan error)
			go func() {
				_, err := core.SubmitWait(t.Context(), []byte("awaited"))
				waited <- err
			}()
			go func() {
				_, err := core.Certificate(t.Context(), last+1)
				certified <- err
			}()
			time.Sleep(time.Second)

			counts := occurrences(read(t, core, 0, last))
			leftovers, err := core.EndEpoch(t.Context(), last)
			require.NoError(t, err)
			require.NotEmpty(t, leftovers)
			for _, tx := range leftovers {
				counts[string(tx)]++
			}
			require.Len(t, counts, 20)
			for tx, count := range counts {
				require.Equal(t, 1, count, tx)
			}
			require.ErrorIs(t, <-waited, consensus.ErrEpochEnded)
			require.ErrorIs(t, <-certified, consensus.ErrEpochEnded)

			restart(t, c, 0)
			leftovers, err = c.Core(0).EndEpoch(t.Context(), last)
			require.NoError(t, err)
			require.Empty(t, leftovers)
			require.ErrorIs(t, c.Core(0).Submit(t.Context(), []byte("x")), consensus.ErrEpochEnded)
			require.ErrorIs(t, nextError(t.Context(), c.Core(0), last), consensus.ErrEpochEnded)

			// One ended validator is enough for another that lags to finish.
			c.Partition(0, 5)
			c.Start(5)
			requireSame(t, read(t, c.Core(0), 0, last), read(t, c.Core(5), 0, last))
		})
	}
}

func TestAnEpochCannotEndWhereMoreMayBeAcknowledged(t *testing.T) {
	inCluster(t, 1, options{}, func(t *testing.T, c *cluster) {
		_, err := c.Core(0).EndEpoch(t.Context(), order(t, c.Core(0), 1))
		require.ErrorContains(t, err, "needs Config.AwaitApplied")
	})
	inCluster(t, 1, gated(), func(t *testing.T, c *cluster) {
		c.Core(0).Applied(100)
		order(t, c.Core(0), 5)
		synctest.Wait()
		_, err := c.Core(0).EndEpoch(t.Context(), 2)
		require.ErrorContains(t, err, "commit 100 is applied")
	})
}

func TestATrimKeepsWhatMayYetBeHandedBack(t *testing.T) {
	o := options{Params: dag.Params{Depth: 2}, Configure: func(_ int, c *consensus.Config) {
		c.AwaitApplied = true
		c.RetainBytes = 1
	}}
	inCluster(t, 1, o, func(t *testing.T, c *cluster) {
		for range 200 {
			require.NoError(t, c.Core(0).Submit(t.Context(), []byte("tx")))
			time.Sleep(time.Second)
			c.Core(0).Release(c.Core(0).Status().Committed)
		}
		restart(t, c, 0)
		leftovers, err := c.Core(0).EndEpoch(t.Context(), 0)
		require.NoError(t, err)
		require.Len(t, leftovers, 200)
	})
}

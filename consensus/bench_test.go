package consensus_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// BenchmarkCatchUp reports how many times faster than a cluster at 10,000 tx/s moves
// on, over TCP and file logs, a validator reads the commits that it missed.
func BenchmarkCatchUp(b *testing.B) {
	const outage = 30 * time.Second
	load := func(ctx context.Context, core *consensus.Core) {
		tx := make([]byte, 512)
		start := time.Now()
		for sent := 0; ctx.Err() == nil; time.Sleep(time.Millisecond) {
			for sent < int(time.Since(start).Seconds()*2000) && core.Submit(ctx, tx) == nil {
				sent++
			}
		}
	}
	for b.Loop() {
		network := newRealNetwork(b.TempDir(), 6, dag.Params{})
		var peer *consensus.Core
		var stops []func()
		for i := range 5 {
			core, stop := network.start(b, i, load)
			peer = core
			stops = append(stops, stop)
		}
		time.Sleep(outage)
		start := time.Now()
		missed := peer.Status()
		core, stop := network.start(b, 5)
		for commit, err := range core.Commits(b.Context(), 0) {
			require.NoError(b, err)
			if commit.Index == missed.Committed {
				break
			}
		}
		b.ReportMetric(outage.Seconds()/time.Since(start).Seconds(), "times-faster")
		b.ReportMetric(float64(missed.Round), "rounds-missed")
		for _, stop := range append(stops, stop) {
			stop()
		}
	}
}

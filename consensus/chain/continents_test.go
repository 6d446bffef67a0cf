package chain

import (
	"flag"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/rtt"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

var rttFile = flag.String("rtt", "", "a CSV file of round-trip times between regions, in place of estimates")

// A workload submits transactions, and returns how long each took until its validator had the signed header.
type workload func(w *world, validators int) []time.Duration

// Whole nodes run in virtual time, so processors, disks and bandwidth cost nothing.
func TestAcrossContinents(t *testing.T) {
	if testing.Short() {
		t.Skip("it takes several seconds")
	}
	const validators = 10
	delays, err := rtt.Load(*rttFile, "")
	require.NoError(t, err)
	for i, c := range []struct {
		name    string
		overlap int
		run     workload
		// limit is for the median, with the estimated delays.
		limit time.Duration
	}{
		{"under load", 1, steadyLoad, 450 * time.Millisecond},
		{"under load with overlap 4", 4, steadyLoad, 400 * time.Millisecond},
		{"alone on an idle chain", 1, loneTransactions, 560 * time.Millisecond},
	} {
		t.Run(c.name, func(t *testing.T) {
			testsize.Sample(t, i == 0)
			synctest.Test(t, func(t *testing.T) {
				genesis := genesisOf(validators)
				genesis.Params.Overlap = c.overlap
				w := newWorld(t, genesis)
				w.spread(delays, validators)
				w.start(upTo(validators)...)
				w.grow(0, 1)
				took := c.run(w, validators)
				slices.Sort(took)
				median := took[len(took)/2]
				t.Logf("to the signed header: median %d ms, 90th percentile %d ms (simulated, %s)",
					median.Milliseconds(), took[len(took)*9/10].Milliseconds(), delays.Source)
				if *rttFile == "" {
					require.LessOrEqual(t, median, c.limit)
				}
			})
		})
	}
}

// spread puts the first hosts into the regions in turn.
func (w *world) spread(delays *rtt.Delays, hosts int) {
	w.delays = make(map[[2]crypto.PublicKey]time.Duration)
	for from := range hosts {
		for to := range hosts {
			w.delays[[2]crypto.PublicKey{keyOf(from), keyOf(to)}] = delays.Median(dag.Author(from), dag.Author(to))
		}
	}
}

// timeToHeader may be called by any goroutine.
func (w *world) timeToHeader(host int, tx string) time.Duration {
	start := time.Now()
	_, err := w.host(host).SubmitWait(w.context(), []byte(tx))
	assert.NoError(w.t, err)
	return time.Since(start)
}

// steadyLoad is 200 transactions a second, through all validators in turn. The first half is not counted.
func steadyLoad(w *world, validators int) []time.Duration {
	took := make([]time.Duration, 2000)
	var clients sync.WaitGroup
	for i := range took {
		clients.Go(func() { took[i] = w.timeToHeader(i%validators, fmt.Sprint(i)) })
		time.Sleep(5 * time.Millisecond)
	}
	clients.Wait()
	return took[len(took)/2:]
}

// loneTransactions go through all validators in turn, each once the chain has long been idle.
func loneTransactions(w *world, validators int) []time.Duration {
	took := make([]time.Duration, 3*validators)
	for i := range took {
		time.Sleep(3 * time.Second)
		took[i] = w.timeToHeader(i%validators, fmt.Sprint(i))
	}
	return took
}

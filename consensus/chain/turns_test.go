package chain

import (
	"fmt"
	"maps"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/rtt"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

// A layout is where the validators are.
type layout struct {
	name       string
	validators int
	// far has the delays to the last hosts. All others are 5 ms apart. Without any, the hosts are spread over the continents.
	far []time.Duration
}

var (
	oneFar     = layout{"five near and one far", 6, []time.Duration{50 * time.Millisecond}}
	oneVeryFar = layout{"five near and one very far", 6, []time.Duration{150 * time.Millisecond}}
	threeFar   = layout{"eight near and three far", 11, []time.Duration{25 * time.Millisecond, 50 * time.Millisecond, 100 * time.Millisecond}}
	continents = layout{"ten across continents", 10, nil}
)

// genesis gives each so much stake that rounding leaves the thresholds as they are.
func (l layout) genesis() Genesis {
	g := genesisOf(l.validators)
	for i := range g.Validators {
		g.Validators[i].Stake = 1000
	}
	return g
}

func (l layout) place(w *world) {
	if l.far == nil {
		delays, err := rtt.Load(*rttFile, "")
		require.NoError(w.t, err)
		w.spread(delays, l.validators)
		return
	}
	near := slices.Repeat([]time.Duration{5 * time.Millisecond}, l.validators-len(l.far))
	distances := slices.Concat(near, l.far)
	w.delays = make(map[[2]crypto.PublicKey]time.Duration)
	for from := range l.validators {
		for to := range l.validators {
			w.delays[[2]crypto.PublicKey{keyOf(from), keyOf(to)}] = max(distances[from], distances[to])
		}
	}
}

// rewarded returns validators that all have more stake. The same sets are quorums, so times can be compared with those of fixed stakes.
func rewarded(validators []Validator, height Height) []Validator {
	richer := slices.Clone(validators)
	for i := range richer {
		richer[i].Stake += dag.Stake(height)
	}
	return richer
}

// changeStakes has the applications change the stakes once in so many blocks.
func (w *world) changeStakes(blocks Height) {
	for i := range w.genesis.Validators {
		w.host(i).ledger.corrupt = func(b *Block, r *Result) {
			if b.Height%blocks == 0 {
				r.Validators = rewarded(w.genesis.Validators, b.Height)
			}
		}
	}
}

// requireAllHeard gives each of some hosts a stream of transactions for 10 s. Each must be in one block, and in time.
func (w *world) requireAllHeard(hosts []int, limit time.Duration) {
	const pause = 20 * time.Millisecond
	submitted := make(map[string]time.Time)
	streams := make(map[int][]string)
	for i := range int(10 * time.Second / pause) {
		host := hosts[i%len(hosts)]
		tx := fmt.Sprint(i)
		require.NoError(w.t, w.host(host).Submit(w.context(), []byte(tx)))
		submitted[tx] = time.Now()
		streams[host] = append(streams[host], tx)
		time.Sleep(pause)
	}
	time.Sleep(limit)

	var longest time.Duration
	ordered := make(map[int][]string)
	for _, b := range w.host(0).ledger.all() {
		for _, tx := range b.Transactions {
			host := slices.IndexFunc(upTo(len(b.Validators)), func(i int) bool { return keyOf(i) == b.Validators[tx.Proposer].Key })
			ordered[host] = append(ordered[host], string(tx.Data))
			longest = max(longest, b.Time.Sub(submitted[string(tx.Data)]))
		}
	}
	w.t.Logf("the slowest took %v to the time of its block (simulated)", longest.Round(100*time.Millisecond))
	if w.genesis.Format == Format2 { // A transaction that is overdue may go through another validator.
		require.ElementsMatch(w.t, slices.Collect(maps.Keys(submitted)), slices.Concat(slices.Collect(maps.Values(ordered))...))
	} else {
		require.Equal(w.t, streams, ordered)
	}
	for _, host := range hosts {
		part, _ := attendance(w.host(0).ledger.all(), host)
		require.Positive(w.t, part, "host %d is never among the Participants", host)
	}
	require.LessOrEqual(w.t, longest, limit)
}

func TestAllAreHeardThoughEpochsAreShort(t *testing.T) {
	for _, c := range []struct {
		layout
		blocks Height
		// through are the hosts that get transactions, or nil for all that are up.
		through []int
		down    int
		// atOnce selects Format2, with changes that do not wait.
		atOnce bool
	}{
		{layout: oneFar, blocks: 1},
		{layout: oneFar, blocks: 1, through: []int{0, 5}},
		{layout: oneFar, blocks: 1, atOnce: true},
		{layout: oneFar, blocks: 2},
		{layout: oneVeryFar, blocks: 1},
		{layout: threeFar, blocks: 1},
		{layout: continents, blocks: 1},
		{layout: continents, blocks: 1, down: 1},
	} {
		up := upTo(c.validators - c.down)
		through := c.through
		if through == nil {
			through = up
		}
		t.Run(fmt.Sprintf("%s, %d down, %d loaded, blocks=%d, Format2=%t", c.name, c.down, len(through), c.blocks, c.atOnce), func(t *testing.T) {
			testsize.Sample(t, c.atOnce || c.through != nil)
			if testing.Short() && c.validators > 6 {
				t.Skip("it takes a second")
			}
			synctest.Test(t, func(t *testing.T) {
				g := c.genesis()
				if c.atOnce {
					g.Format = Format2
					g.EpochLength = time.Nanosecond
				}
				w := newWorld(t, g)
				c.place(w)
				w.changeStakes(c.blocks)
				w.start(up...)
				w.requireAllHeard(through, 8*time.Second)
			})
		})
	}
}

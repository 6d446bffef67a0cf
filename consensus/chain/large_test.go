package chain

import (
	"flag"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/limits"
	"github.com/odontoceti-bft/odontoceti/internal/rtt"
)

var allRunning = flag.Int("validators", 0, "how many validators TestEveryValidatorOfALargeChainRuns has")

// In these tests a few heavy validators hold a quorum, so the many light ones need not run.
const (
	heavyValidators = 6
	heavyStake      = 10_000
)

// requireSignsBlocks has a light client verify a block with the largest transaction.
func (w *world) requireSignsBlocks(validators int) {
	tx := strings.Repeat("x", w.host(0).rules.Params.MaxTransactionBytes)
	height := w.commit(0, tx)
	verifier, err := NewVerifier(w.genesis, Header{})
	require.NoError(w.t, err)
	proven, err := verifier.Block(w.context(), w.source(0), height)
	require.NoError(w.t, err)
	require.Len(w.t, proven.Block.Validators, validators)
	require.Equal(w.t, tx, string(proven.Block.Transactions[0].Data))
}

func TestALargeChainStartsWithTheDefaults(t *testing.T) {
	for _, validators := range []int{128, 200, limits.Validators} {
		t.Run(fmt.Sprint(validators), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				genesis := genesisOf(validators)
				for i := range heavyValidators {
					genesis.Validators[i].Stake = dag.Stake(heavyStake)
				}
				w := newWorld(t, genesis)
				w.start(upTo(heavyValidators)...)
				w.requireSignsBlocks(validators)
			})
		})
	}
}

func TestAChainGrowsLargeWithTheDefaults(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const validators = 150
		change := []string{"set"}
		for i := range validators {
			stake := 1
			if i < heavyValidators {
				stake = heavyStake
			}
			change = append(change, fmt.Sprintf("%d*%d", i, stake))
		}
		w := running(t, heavyValidators)
		require.NoError(t, w.genesis.CheckValidators(validatorsOf(upTo(validators)...)))
		w.commit(0, strings.Join(change, " "))
		w.requireSignsBlocks(validators)
	})
}

func TestEveryValidatorOfALargeChainRuns(t *testing.T) {
	if *allRunning == 0 {
		t.Skip("it needs -validators")
	}
	delays, err := rtt.Load(*rttFile, "")
	require.NoError(t, err)
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesisOf(*allRunning))
		w.spread(delays, *allRunning)
		w.start(upTo(*allRunning)...)
		time.Sleep(time.Second)
		took := w.timeToHeader(0, "alone")
		t.Logf("a lone transaction to its signed header: %d ms (simulated, %s)", took.Milliseconds(), delays.Source)
		w.reach(1, upTo(*allRunning)...)
	})
}

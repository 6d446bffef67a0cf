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
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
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
			testsize.Sample(t, validators < limits.Validators)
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
		require.ErrorIs(t, w.genesis.CheckValidators(validatorsOf(upTo(validators)...)), ErrBadValidators)
		require.NoError(t, w.genesis.CheckSettings(&Block{}, Settings{}, validatorsOf(upTo(validators)...)))
		roomy := w.genesis
		roomy.MaxBlockBytes = 1 << 30
		require.NoError(t, roomy.CheckValidators(validatorsOf(upTo(validators)...)))
		w.commit(0, strings.Join(change, " "))
		w.requireSignsBlocks(validators)
	})
}

// Applications branch on these verdicts, so stored chains replay only while they hold.
func TestTheMostValidatorsThatAGenesisAllowsNeverChange(t *testing.T) {
	const share = 2 * (256<<10 + 32)
	all := validatorsOf(upTo(limits.Validators + 1)...)
	for _, c := range []struct {
		first, blockBytes, txBytes, most int
		// remedy is whether a node would accept one validator more.
		remedy bool
	}{
		// The second release accepted these, and gave the same verdicts.
		{first: 6, most: 127, remedy: true},
		{first: 127, most: 127, remedy: true},
		{first: 6, blockBytes: 7 * share, most: 7},
		{first: 6, blockBytes: 100*share - 1, most: 99},
		{first: 6, blockBytes: 100 * share, most: 100, remedy: true},
		{first: 150, blockBytes: 150 * share, most: 150, remedy: true},
		{first: 6, txBytes: 100_000, most: 335, remedy: true},
		{first: 6, blockBytes: 1 << 30, txBytes: 512 << 10, most: 1023},
		{first: 6, blockBytes: 1 << 30, most: limits.Validators},
		// It refused these.
		{first: 128, most: limits.Validators},
		{first: 150, most: limits.Validators},
		{first: 150, blockBytes: 150*share - 1, most: limits.Validators},
	} {
		g := genesisOf(c.first)
		g.MaxBlockBytes = c.blockBytes
		g.Params.MaxTransactionBytes = c.txBytes
		require.NoError(t, g.CheckValidators(all[:1]), "%+v", c)
		require.NoError(t, g.CheckValidators(all[:c.most]), "%+v", c)
		err := g.CheckValidators(all[:c.most+1])
		require.ErrorIs(t, err, ErrBadValidators, "%+v", c)
		require.Equal(t, c.remedy, strings.Contains(err.Error(), "call CheckSettings"), "%+v: %v", c, err)
	}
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

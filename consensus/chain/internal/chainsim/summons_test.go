package chainsim

import (
	"bytes"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/dag"
)

func isSummons(m Message) bool {
	return m.Channel == mesh.Channel && bytes.Equal(m.Bytes, mesh.Summons{}.Encode())
}

// farApart returns six validators that run, with 50 to 75 ms between them.
func farApart(t *testing.T) *World {
	config := sixOf(6, 1)
	config.Delay = 50 * time.Millisecond
	w := newWorld(t, config)
	w.up(t, chaintest.UpTo(6)...)
	w.grow(t, 1)
	return w
}

// roundsDuring lets some time go by, and returns how many rounds host 0 has made in it.
func (w *World) roundsDuring(t *testing.T, d time.Duration) dag.Round {
	core := w.hosts[0].process.core
	before := core.status().Round
	require.NoError(t, w.Run(d))
	return core.status().Round - before
}

// Hosts that drop summonses are what those of earlier releases are.
func TestASummonsSavesALoneTransactionASecondCommit(t *testing.T) {
	meanWait := func(deaf ...int) time.Duration {
		const transactions = 6
		w := farApart(t)
		for _, host := range deaf {
			w.hosts[host].deaf = isSummons
		}
		var total time.Duration
		for range transactions {
			require.NoError(t, w.Run(time.Second))
			require.Zero(t, w.roundsDuring(t, time.Second), "the chain is idle")
			total += w.commit(t)
		}
		return total / transactions
	}
	without := meanWait(chaintest.UpTo(6)...)
	mixed := meanWait(1, 2, 3)
	with := meanWait()
	t.Logf("%v, with half of the hosts deaf to summonses %v, and with all %v (simulated)", with, mixed, without)
	require.Less(t, with, without*4/5)
	require.Less(t, mixed, without*4/5)
}

func TestSummonsesAloneDoNotKeepAChainBusy(t *testing.T) {
	const faulty = 5
	w := farApart(t)
	w.Corrupt(faulty, Fault{})
	w.Every(10*time.Millisecond, func() {
		for to := range faulty {
			w.Inject(Message{Channel: mesh.Channel, From: faulty, To: to, Bytes: mesh.Summons{}.Encode()})
		}
	})
	requireRest := func() {
		height := w.Height()
		require.NotZero(t, w.roundsDuring(t, 2*tuning.SummonsTime))
		require.Zero(t, w.roundsDuring(t, 5*time.Second))
		require.Equal(t, height, w.Height())
	}
	requireRest()

	// A transaction earns it one more, and those of others earn it none.
	w.Submit(faulty, "its own")
	w.await(t, func() bool { return w.Ordered("its own") })
	requireRest()
	w.commit(t)
	require.NoError(t, w.Run(tuning.SummonsTime/2))
	require.Zero(t, w.roundsDuring(t, 5*time.Second))
}

func TestABusyValidatorSendsNoSummons(t *testing.T) {
	w := farApart(t)
	var heard int
	w.hosts[1].deaf = func(m Message) bool {
		if isSummons(m) {
			heard++
		}
		return false
	}
	require.NoError(t, w.Run(time.Second))
	w.Every(20*time.Millisecond, func() { w.Submit(0, w.Now().String()) })
	require.NoError(t, w.Run(3*time.Second))
	require.Equal(t, 1, heard)
}

// Each tick costs a round of every validator's processor, which the applications need.
func TestValidatorsThatAreBehindWithTheirBlocksDoNotTick(t *testing.T) {
	const length = 10 * time.Second
	w := newWorld(t, sixOf(6, 1))
	w.up(t, chaintest.UpTo(6)...)
	w.grow(t, 1)
	for _, h := range w.hosts {
		h.blockTime = 400 * time.Millisecond
	}
	sent := 0
	w.Every(70*time.Millisecond, func() {
		sent++
		w.Submit(sent%6, w.Now().String())
	})
	height := w.Height()
	rounds := w.roundsDuring(t, length)
	t.Logf("%d rounds for %d blocks (simulated)", rounds, w.Height()-height)
	require.Less(t, rounds, dag.Round(170), "if they tick it is about 240, and otherwise 105")
	require.Greater(t, w.Height(), height+15)
}

package abcinode_test

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/examples/abci/abcinode"
	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/localnet"
)

// Block 2 updates a validator, block 3 ends the epoch, and the recorder's hash covers every field of each request.
func TestACrashAtAnyCallLosesAndRepeatsNothing(t *testing.T) {
	crashes := map[string][]int64{"Info": {1}, "InitChain": {1}, "InitChain done": {1}}
	for _, point := range []string{"ProcessProposal", "FinalizeBlock", "FinalizeBlock done", "Commit", "Commit done"} {
		crashes[point] = []int64{1, 2, 3, 4}
	}
	for point, visits := range crashes {
		for _, visit := range visits {
			t.Run(point, func(t *testing.T) {
				t.Parallel()
				crashAndRecover(t, point, visit)
			})
		}
	}
}

func crashAndRecover(t *testing.T, point string, visit int64) {
	w := newWorld(t, 1, 0)
	errCrash := errors.New("crash")
	app := newRecorder(t, ledger{})
	app.hook = func(reached string) error {
		if reached == point {
			visit--
			if visit == 0 {
				return errCrash
			}
		}
		return nil
	}
	m := w.start(0, app)
	txs := []string{"one", powerTx(m.Key, 5), "three"}
	for i, tx := range txs {
		for {
			_, err := m.SubmitWait(w.ctx, []byte(tx))
			if err != nil {
				require.ErrorIs(t, m.Wait(), errCrash)
				app = newRecorder(t, app.ledger)
				w.start(0, app)
			}
			// A transaction that is in a stored block is never submitted again.
			if err == nil || errors.Is(err, consensus.ErrOutcomeUnknown) {
				break
			}
		}
		height := chain.Height([]int{1, 3, 4}[i])
		require.NoError(t, localnet.Await(w.ctx, w.Members, func(s abcinode.Status) bool {
			if _, err := m.Query(w.ctx, &abci.RequestQuery{}); errors.Is(err, errCrash) {
				require.ErrorIs(t, m.Wait(), errCrash)
				app = newRecorder(t, app.ledger)
				w.start(0, app)
			}
			return s.Signed.Height >= height
		}))
	}
	w.submit(0, "four")
	require.EqualValues(t, 5, m.Status().Signed.Next[0].Stake)
	require.NoError(t, m.Stop())
	require.Zero(t, visit)
	require.Equal(t, append(txs, "four"), app.txs)

	// An application that has never crashed comes to the same hashes.
	answer, err := w.start(0, newRecorder(t, ledger{})).Query(w.ctx, &abci.RequestQuery{})
	require.NoError(t, err)
	require.GreaterOrEqual(t, answer.Height, int64(5))
	require.NoError(t, m.Stop())
}

func TestAStopFinishesTheBlock(t *testing.T) {
	w := newWorld(t, 1, 0)
	app := newRecorder(t, ledger{})
	begun := make(chan struct{})
	proceed := make(chan struct{})
	app.hook = func(point string) error {
		if point == "FinalizeBlock" {
			close(begun)
			<-proceed
		}
		return nil
	}
	socket, _ := overSocket(t, app)
	m := w.start(0, socket)
	_, err := m.Submit(w.ctx, []byte("one"))
	require.NoError(t, err)
	<-begun
	stopped := make(chan error)
	go func() { stopped <- m.Stop() }()
	_, err = m.Query(w.ctx, &abci.RequestQuery{})
	require.ErrorIs(t, err, consensus.ErrStopped)
	close(proceed)
	require.NoError(t, <-stopped)
	require.EqualValues(t, 1, m.Status().Committed.Height)
}

func TestTheHandshakeTakesAnyTrueEarlierState(t *testing.T) {
	w := newWorld(t, 1, 1)
	app := newRecorder(t, ledger{})
	var ledgers []ledger
	app.hook = func(point string) error {
		if point == "Commit done" {
			ledgers = append(ledgers, app.ledger)
		}
		return nil
	}
	m := w.start(0, app)
	for _, tx := range []string{"one", "two", "three"} {
		w.submit(0, tx)
	}
	require.NoError(t, m.Stop())

	require.ErrorIs(t, w.start(0, newRecorder(t, ledger{height: 2, hash: []byte("other")})).Wait(), chain.ErrDiverged)
	require.ErrorContains(t, w.start(0, newRecorder(t, ledger{height: 4})).Wait(), "no record")
	require.ErrorContains(t, w.start(0, newRecorder(t, ledger{height: -1})).Wait(), "height -1")
	other := newRecorder(t, ledger{})
	other.genesis.AppHash = []byte("other")
	require.ErrorIs(t, w.start(0, other).Wait(), chain.ErrDiverged)

	answer, err := w.start(0, newRecorder(t, ledgers[1])).Query(w.ctx, &abci.RequestQuery{})
	require.NoError(t, err)
	require.Equal(t, "one,two,three", string(answer.Value))

	// A copy of the application and of the journal stands in for state sync.
	require.NoError(t, os.CopyFS(filepath.Join(w.Members[1].Dir, "journal"), os.DirFS(filepath.Join(m.Dir, "journal"))))
	copied := newRecorder(t, ledgers[1])
	w.start(1, copied, m.Source())
	w.agree(w.submit(1, "four").Height)
	require.NoError(t, w.Stop())
	require.Len(t, copied.blocks, 2)

	w.Genesis.AppState = []byte("edited")
	require.ErrorIs(t, w.start(0, newRecorder(t, ledger{})).Wait(), consensus.ErrOtherCommittee)
}

func TestABrokenApplicationStopsTheNode(t *testing.T) {
	for _, point := range []string{"CheckTx", "PrepareProposal", "Commit"} {
		for _, remote := range []bool{false, true} {
			w := newWorld(t, 1, 0)
			recorder := newRecorder(t, ledger{})
			var app abcinode.Application = recorder
			crash := func() error { panic("at the disco") }
			if remote {
				app, crash = overSocket(t, recorder)
			}
			recorder.mu.Lock()
			recorder.hook = func(reached string) error {
				if reached == point {
					return crash()
				}
				return nil
			}
			recorder.mu.Unlock()
			m := w.start(0, app)
			_, err := m.SubmitWait(w.ctx, []byte("one"))
			require.ErrorIs(t, err, consensus.ErrStopped)
			require.ErrorContains(t, m.Wait(), point+": the application is broken")
		}
	}
}

func TestAClientsErrorStopsTheNodeOnlyOverASocket(t *testing.T) {
	w := newWorld(t, 1, 0)
	app := newRecorder(t, ledger{})
	app.hook = func(point string) error {
		if point == "Query" {
			return errors.New("no such path")
		}
		return nil
	}
	m := w.start(0, app)
	_, err := m.Query(w.ctx, &abci.RequestQuery{})
	require.EqualError(t, err, "Query: no such path")
	w.submit(0, "one")
	require.NoError(t, m.Stop())

	again := newRecorder(t, app.ledger)
	again.hook = app.hook
	socket, _ := overSocket(t, again)
	_, err = w.start(0, socket).Query(w.ctx, &abci.RequestQuery{})
	require.ErrorIs(t, err, consensus.ErrStopped)
	require.ErrorContains(t, m.Wait(), "no such path")
}

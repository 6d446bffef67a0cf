package abcinode_test

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/examples/abci/abcinode"
)

func TestAnApplicationThatChecksNothingBeforeACommitGetsOne(t *testing.T) {
	inBothVersions(t, "", func(t *testing.T, version abcinode.Version) {
		w := newBankWorld(t, version, 1, 1, -1)
		banks := w.startBanks(nil)
		answer, err := w.Members[0].Query(w.ctx, new(abci.RequestQuery))
		require.NoError(t, err)
		require.True(t, answer.IsOK())
		w.agree(w.pay(0, payment{account: "a"}).Height)

		require.NoError(t, w.Members[1].Stop())
		w.start(1, &bank{books: banks[1].view()}, w.Members[0].Source())
		w.agree(w.pay(1, payment{account: "a", sequence: 1}).Height)

		require.NoError(t, w.Stop())
		w.start(0, &bank{books: banks[0].view()})
		w.pay(0, payment{account: "a", sequence: 2})
	})
}

func TestOneAccountSendsAThousandWithoutWaiting(t *testing.T) {
	const validators = 6
	for name, c := range map[string]struct {
		version         abcinode.Version
		member, overlap int
		maxGas          int64
		foreign         bool
	}{
		"version 1":                    {version: abcinode.Version1, maxGas: -1},
		"version 1, full blocks":       {version: abcinode.Version1, maxGas: 70},
		"full blocks and overlap":      {version: abcinode.Version2, maxGas: 70, overlap: 2},
		"through a follower":           {version: abcinode.Version2, maxGas: 70, member: validators},
		"another kind of application":  {version: abcinode.Version2, maxGas: -1, foreign: true},
		"another kind, in full blocks": {version: abcinode.Version2, maxGas: 70, foreign: true},
	} {
		t.Run(name, func(t *testing.T) {
			w := newBankWorld(t, c.version, validators, 1, c.maxGas)
			w.Genesis.Overlap = c.overlap
			banks := w.startBanks(func(b *bank) { b.foreign = c.foreign })
			var clients sync.WaitGroup
			for account, member := range map[string]int{"a": c.member, "rival": 1} {
				clients.Go(func() {
					for sequence := range int64(999) {
						w.send(member, payment{account: account, sequence: sequence, gas: 1 + sequence%3, fee: sequence})
					}
					w.pay(member, payment{account: account, sequence: 999})
				})
			}
			clients.Wait()
			require.EqualValues(t, 1000, banks[c.member].view().sequences["a"])
			require.Zero(t, banks[c.member].view().failures)
		})
	}
}

func TestTransactionsWaitForABlockWithGasForThem(t *testing.T) {
	for name, c := range map[string]struct {
		version          abcinode.Version
		members          int
		maxGas, enforced int64
	}{
		"version 2":                   {abcinode.Version2, 7, 50, 0},
		"version 2, enforced":         {abcinode.Version2, 7, 50, 50},
		"version 2, limit of its own": {abcinode.Version2, 7, -1, 50},
		"version 1, one node":         {abcinode.Version1, 1, 50, 0},
		"version 1, enforced":         {abcinode.Version1, 7, 50, 50},
	} {
		t.Run(name, func(t *testing.T) {
			w := newBankWorld(t, c.version, 6, 1, c.maxGas)
			banks := w.startBanks(func(b *bank) { b.maxGas = c.enforced })
			w.agree(w.pay(0, payment{account: "first"}).Height)
			var clients sync.WaitGroup
			for i := range 20 {
				clients.Go(func() { w.pay(i%c.members, payment{account: fmt.Sprint("a", i), gas: 10}) })
			}
			clients.Wait()
			w.agree(1)
			books := banks[0].view()
			require.Len(t, books.sequences, 21)
			require.Zero(t, books.failures)
			for _, block := range books.blocks {
				require.LessOrEqual(t, gasOf(block.Txs), int64(50))
			}
		})
	}
}

func TestParametersThatAnApplicationChangesHoldBlocks(t *testing.T) {
	size := len(payment{account: "a00", gas: 10}.encode())
	for name, params := range map[string]cmtproto.BlockParams{
		"max_gas":   {MaxBytes: 1 << 20, MaxGas: 30},
		"max_bytes": {MaxBytes: int64(2048 + 3*(size+5)), MaxGas: -1},
	} {
		t.Run(name, func(t *testing.T) {
			w := newBankWorld(t, abcinode.Version2, 6, 0, 1000)
			banks := w.startBanks(func(b *bank) {
				b.respond = func(request *abci.RequestFinalizeBlock, response *abci.ResponseFinalizeBlock) {
					if len(request.Txs) > 0 {
						evidence := &cmtproto.EvidenceParams{MaxAgeNumBlocks: 1, MaxAgeDuration: 1}
						response.ConsensusParamUpdates = &cmtproto.ConsensusParams{Block: &params, Evidence: evidence}
					}
				}
			})
			w.agree(w.pay(0, payment{account: "first"}).Height)
			var clients sync.WaitGroup
			for i := range 30 {
				clients.Go(func() { w.pay(i%6, payment{account: fmt.Sprintf("a%02d", i), gas: 10}) })
			}
			clients.Wait()
			for _, block := range banks[0].view().blocks {
				require.LessOrEqual(t, len(block.Txs), 3)
			}
		})
	}
}

// stalledBanks returns a world of two validators in which no block is made until resume is called.
func stalledBanks(t *testing.T, maxGas int64) (w *world, first *bank, resume func()) {
	w = newBankWorld(t, abcinode.Version2, 2, 0, maxGas)
	banks := w.startBanks(nil)
	w.agree(w.pay(0, payment{account: "first"}).Height)
	require.NoError(t, w.Members[1].Stop())
	return w, banks[0], func() { w.start(1, &bank{books: banks[1].view()}) }
}

func TestAHighFeeOvertakesLowOnes(t *testing.T) {
	w, app, resume := stalledBanks(t, 40)
	for i := range 200 {
		w.send(0, payment{account: fmt.Sprint("low", i), gas: 10, fee: 1})
	}
	w.send(0, payment{account: "high", gas: 10, fee: 2})
	resume()
	w.pay(0, payment{account: "last", gas: 10})

	var order []string
	for _, block := range app.view().blocks {
		for _, tx := range block.Txs {
			order = append(order, decodePayment(tx).account)
		}
	}
	require.Contains(t, order[:20], "high")
}

func TestARecheckDropsWhatHasBecomeInvalid(t *testing.T) {
	w, app, resume := stalledBanks(t, -1)
	w.send(0, payment{account: "a"})
	_, err := w.Members[0].Submit(w.ctx, payment{account: "a"}.encode())
	require.ErrorContains(t, err, "has it already")

	dropped := make(chan error)
	go func() {
		_, err := w.Members[0].SubmitWait(w.ctx, payment{account: "a", sequence: 1}.encode())
		dropped <- err
	}()
	w.awaitThat(func() bool { return app.checked("a") == 2 })
	app.freeze("a")
	resume()
	err = <-dropped
	require.ErrorIs(t, err, chain.ErrDropped)
	require.ErrorContains(t, err, "CheckTx returned code 5")
	require.EqualValues(t, 1, app.view().sequences["a"])
}

// A flakySource refuses transactions while it is down.
type flakySource struct {
	chain.Source
	down atomic.Bool
}

func (s *flakySource) Submit(ctx context.Context, tx []byte) error {
	if s.down.Load() && len(tx) > 40 { // Ticks are shorter.
		return chain.ErrRefused
	}
	return s.Source.Submit(ctx, tx)
}

func TestASubmissionThatFailedAfterCheckTxCanBeRepeatedOrReplaced(t *testing.T) {
	inBothVersions(t, "", func(t *testing.T, version abcinode.Version) {
		w := newBankWorld(t, version, 1, 1, 100)
		source := &flakySource{Source: w.start(0, new(bank)).Source()}
		follower := w.start(1, new(bank), source)
		w.pay(1, payment{account: "first"})
		fail := func(p payment) {
			source.down.Store(true)
			_, err := follower.Submit(w.ctx, p.encode())
			require.ErrorIs(t, err, chain.ErrRefused)
			source.down.Store(false)
		}

		fail(payment{account: "account"})
		w.pay(1, payment{account: "account"})

		fail(payment{account: "account", sequence: 1})
		w.pay(1, payment{account: "account", sequence: 1, fee: 9})

		_, err := follower.Submit(w.ctx, payment{account: "account", sequence: 2, gas: 101}.encode())
		require.ErrorIs(t, err, consensus.ErrInvalidTransaction)
		w.pay(1, payment{account: "account", sequence: 2, gas: 100})
	})
}

// A careless bank passes anything in CheckTx, as the application of a faulty validator may.
type careless struct{ *bank }

func (careless) CheckTx(context.Context, *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
	return new(abci.ResponseCheckTx), nil
}

func TestAValidatorThatCopiesTransactionsOutOfTurnSpoilsNone(t *testing.T) {
	const count = 60
	w := newBankWorld(t, abcinode.Version2, 6, 0, 50)
	honest := new(bank)
	w.start(0, honest)
	for i := 1; i < 5; i++ {
		w.start(i, new(bank))
	}
	faulty := w.start(5, careless{&bank{foreign: true}})
	var payments []payment
	for sequence := range int64(count) {
		payments = append(payments, payment{account: "victim", sequence: sequence, gas: 10})
	}
	for _, p := range payments[:count-1] {
		w.send(0, p)
	}
	var thief sync.WaitGroup
	thief.Go(func() {
		for _, p := range slices.Backward(payments[count/2:]) {
			_, _ = faulty.Submit(w.ctx, p.encode()) // It is refused if the true one was first.
		}
	})
	w.pay(0, payments[count-1])
	thief.Wait()
	require.EqualValues(t, count, honest.view().sequences["victim"])
	require.NotZero(t, honest.view().failures)
	for _, block := range honest.view().blocks {
		require.LessOrEqual(t, gasOf(block.Txs), int64(50), "the faulty one has claimed no gas")
	}
}

// Anyone may send a batch, and its transactions are taken before the chain's pool is asked for room.
func TestBatchesFromOutsideCannotOutgrowTheMempool(t *testing.T) {
	const room, size = 100_000, 10_000
	w := newBankWorld(t, abcinode.Version2, 2, 0, -1)
	w.Adjust = func(c *abcinode.Config) { c.MempoolBytes = room }
	source := w.start(0, careless{new(bank)}).Source() // No block is made without the other.
	var err error
	for i := 0; i < 100 && err == nil; i++ {
		err = source.Submit(w.ctx, abcinode.Batch(fmt.Appendf(make([]byte, size), "a%d", i), fmt.Appendf(make([]byte, size), "b%d", i)))
	}
	require.ErrorIs(t, err, consensus.ErrQueueFull)
}

func TestATransactionIsNotBlamedForThoseThatUsedUpTheTrials(t *testing.T) {
	inBothVersions(t, "", func(t *testing.T, version abcinode.Version) {
		w := newWorld(t, 2, 0)
		w.Genesis.Version = version
		checked := make(chan struct{}, 101)
		app := newRecorder(t, ledger{})
		app.hook = func(point string) error {
			if point == "PrepareProposal done" {
				checked <- struct{}{}
			}
			return nil
		}
		first := w.start(0, app)
		for i := range 100 {
			_, err := first.Submit(w.ctx, fmt.Append(nil, "bad", i))
			require.NoError(t, err)
			<-checked
		}
		outcome := make(chan error)
		go func() {
			_, err := first.SubmitWait(w.ctx, []byte("good"))
			outcome <- err
		}()
		<-checked
		w.start(1, newRecorder(t, ledger{}))
		require.NoError(t, <-outcome)
	})
}

func TestAFaultyValidatorCannotStartTheChainEarly(t *testing.T) {
	w := newBankWorld(t, abcinode.Version2, 1, 0, -1)
	w.Genesis.Time = time.Now().Add(500 * time.Millisecond)
	var early atomic.Bool
	banks := w.startBanks(func(b *bank) {
		b.respond = func(*abci.RequestFinalizeBlock, *abci.ResponseFinalizeBlock) {
			early.CompareAndSwap(false, time.Now().Before(w.Genesis.Time))
		}
	})
	require.NoError(t, w.Members[0].Order(w.ctx, abcinode.Batch(payment{account: "a"}.encode())))
	w.awaitThat(func() bool { return banks[0].view().sequences["a"] == 1 })
	require.False(t, early.Load())
}

func TestAnOrderlyRestartLosesNoAcceptedTransaction(t *testing.T) {
	const count = 30
	w := newBankWorld(t, abcinode.Version2, 1, 0, 20)
	app := w.startBanks(nil)[0]
	for sequence := range int64(count) {
		w.send(0, payment{account: "a", sequence: sequence, gas: 10})
	}
	require.NoError(t, w.Stop())
	app = &bank{books: app.view()}
	w.start(0, app)
	w.awaitThat(func() bool { return app.view().sequences["a"] == count })
}

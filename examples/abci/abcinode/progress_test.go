package abcinode_test

import (
	"bytes"
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/crypto/secp256k1"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/examples/abci/abcinode"
)

func TestAValidatorWhoseKeyCannotSignIsOnlyAbsent(t *testing.T) {
	for name, forge := range map[string]func(honest []byte) abci.ValidatorUpdate{
		"no point": func([]byte) abci.ValidatorUpdate {
			return abci.Ed25519ValidatorUpdate(append([]byte{2}, make([]byte, 31)...), 1)
		},
		"small order": func([]byte) abci.ValidatorUpdate {
			return abci.Ed25519ValidatorUpdate(append([]byte{1}, make([]byte, 31)...), 1)
		},
		"another's key negated, with more power": func(honest []byte) abci.ValidatorUpdate {
			honest[31] ^= 0x80
			return abci.Ed25519ValidatorUpdate(honest, 11)
		},
		"another kind": func([]byte) abci.ValidatorUpdate {
			return abci.UpdateValidator(secp256k1.GenPrivKey().PubKey().Bytes(), 1, secp256k1.KeyType)
		},
	} {
		inBothVersions(t, name, func(t *testing.T, version abcinode.Version) {
			w := newBankWorld(t, version, 1, 0, -1)
			w.Genesis.Params.Validator.PubKeyTypes = []string{ed25519.KeyType, secp256k1.KeyType}
			update := forge(bytes.Clone(w.Members[0].Key[:]))
			respond := func(request *abci.RequestFinalizeBlock, response *abci.ResponseFinalizeBlock) {
				if len(request.Txs) > 0 && decodePayment(request.Txs[0]).account == "register" {
					response.ValidatorUpdates = []abci.ValidatorUpdate{update}
				}
			}
			app := &bank{respond: respond}
			w.start(0, app)
			for _, account := range []string{"register", "a", "b"} {
				w.pay(0, payment{account: account})
			}
			require.NoError(t, w.Stop())
			app = &bank{books: app.view(), respond: respond}
			m := w.start(0, app)
			w.pay(0, payment{account: "c"})

			require.Len(t, m.Status().Signed.Next, 1)
			blocks := app.view().blocks
			flags := make(map[int64]cmtproto.BlockIDFlag)
			for _, vote := range blocks[len(blocks)-1].DecidedLastCommit.Votes {
				flags[vote.Validator.Power] = vote.BlockIdFlag
			}
			require.Equal(t, map[int64]cmtproto.BlockIDFlag{10: cmtproto.BlockIDFlagCommit, update.Power: cmtproto.BlockIDFlagAbsent}, flags)
		})
	}
}

func TestANodeStopsWhenItsIdleApplicationDies(t *testing.T) {
	w := newWorld(t, 1, 0)
	socket, kill := overSocket(t, newRecorder(t, ledger{}))
	m := w.start(0, socket)
	w.submit(0, "one")
	require.NoError(t, kill())
	err := m.Wait()
	require.ErrorIs(t, err, consensus.ErrStopped)
	require.ErrorContains(t, err, "the application is broken")
}

func TestAnIdleChainMakesEmptyBlocksAlsoWithAValidatorDown(t *testing.T) {
	inBothVersions(t, "", func(t *testing.T, version abcinode.Version) {
		const pause = 50 * time.Millisecond
		w := newBankWorld(t, version, 6, 0, -1)
		w.Adjust = func(c *abcinode.Config) { c.EmptyBlocks = pause }
		app := w.startBanks(nil)[0]
		require.NoError(t, w.Members[5].Stop())
		w.awaitThat(func() bool { return app.view().height >= 12 })
		for _, block := range app.view().blocks {
			require.Empty(t, block.Txs)
		}
	})
}

// founded takes its validators from its own state, as the SDK does with gentxs.
type founded struct {
	*bank
	validators []abci.ValidatorUpdate
	request    *abci.RequestInitChain
}

func (f *founded) InitChain(_ context.Context, request *abci.RequestInitChain) (*abci.ResponseInitChain, error) {
	f.request = request
	return &abci.ResponseInitChain{Validators: f.validators}, nil
}

func TestAChainStartsFromItsFoundersAtItsHeightAndTime(t *testing.T) {
	w := newBankWorld(t, abcinode.Version2, 2, 0, -1)
	w.Genesis.Founders, w.Genesis.Validators = w.Genesis.Validators, nil
	w.Genesis.InitialHeight = 5000
	w.Genesis.Time = time.Now().Add(700 * time.Millisecond)
	app := &founded{bank: new(bank), validators: []abci.ValidatorUpdate{abci.Ed25519ValidatorUpdate(w.Members[0].Key[:], 77)}}
	m := w.start(0, app)
	w.start(1, &founded{bank: new(bank), validators: app.validators})
	w.agree(1)
	require.False(t, time.Now().Before(w.Genesis.Time))

	require.NoError(t, w.Members[1].Stop())
	w.pay(0, payment{account: "a"})
	require.EqualValues(t, 77, m.Status().Signed.Next[0].Stake)
	require.NoError(t, w.Stop())
	require.Empty(t, app.request.Validators)
	require.EqualValues(t, 5000, app.request.InitialHeight)
	require.EqualValues(t, 5000, app.blocks[0].Height)
	require.True(t, app.blocks[0].Time.After(w.Genesis.Time))

	w.start(0, &bank{books: app.view()})
	w.pay(0, payment{account: "b"})
}

// A sluggard answers one query each time that it is let.
type sluggard struct {
	abci.BaseApplication
	let      chan struct{}
	begun    atomic.Int64
	executed atomic.Bool
}

func (s *sluggard) Query(context.Context, *abci.RequestQuery) (*abci.ResponseQuery, error) {
	s.begun.Add(1)
	<-s.let
	return new(abci.ResponseQuery), nil
}

func (s *sluggard) Commit(context.Context, *abci.RequestCommit) (*abci.ResponseCommit, error) {
	s.executed.Store(true)
	return new(abci.ResponseCommit), nil
}

func TestQueriesDoNotHoldBlocksUp(t *testing.T) {
	const queries = 200
	flood := func(t *testing.T, aside bool) (*world, *sluggard) {
		w := newWorld(t, 1, 1)
		app := &sluggard{let: make(chan struct{})}
		w.start(0, abci.BaseApplication{})
		if aside {
			w.Adjust = func(c *abcinode.Config) { c.Query = app.Query }
		}
		m := w.start(1, app, w.Members[0].Source())
		var clients sync.WaitGroup
		for range queries {
			clients.Go(func() { _, _ = m.Query(w.ctx, new(abci.RequestQuery)) })
		}
		t.Cleanup(func() {
			close(app.let)
			clients.Wait()
		})
		w.awaitThat(func() bool { return app.begun.Load() > 0 })
		w.submit(0, "one")
		return w, app
	}
	t.Run("a block goes ahead of those that wait", func(t *testing.T) {
		w, app := flood(t, false)
		w.awaitThat(func() bool {
			select {
			case app.let <- struct{}{}:
			default:
			}
			return app.executed.Load()
		})
		require.Less(t, app.begun.Load(), int64(queries))
	})
	t.Run("and with Config.Query it waits for none", func(t *testing.T) {
		w, _ := flood(t, true)
		w.agree(1)
	})
}

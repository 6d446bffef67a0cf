package abcinode_test

import (
	"context"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/secp256k1"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmt "github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/examples/abci/abcinode"
)

func TestABadResponseStopsTheNodeBeforeCommit(t *testing.T) {
	type response = abci.ResponseFinalizeBlock
	_, stranger := crypto.GenerateKey()
	update := func(key crypto.PublicKey, power int64) abci.ValidatorUpdate {
		return abci.Ed25519ValidatorUpdate(key[:], power)
	}
	updates := func(list ...abci.ValidatorUpdate) func(*response, crypto.PublicKey) {
		return func(r *response, _ crypto.PublicKey) { r.ValidatorUpdates = list }
	}
	params := func(p cmtproto.ConsensusParams) func(*response, crypto.PublicKey) {
		return func(r *response, _ crypto.PublicKey) { r.ConsensusParamUpdates = &p }
	}
	for reason, spoil := range map[string]func(r *response, self crypto.PublicKey){
		"has power -1":        updates(update(stranger, -1)),
		"updated twice":       updates(update(stranger, 1), update(stranger, 2)),
		"but is no validator": updates(update(stranger, 0)),
		"total power exceeds": updates(update(stranger, cmt.MaxTotalVotingPower)),
		"do not allow":        updates(abci.UpdateValidator(secp256k1.GenPrivKey().PubKey().Bytes(), 1, secp256k1.KeyType)),
		"1 has no usable key": updates(update(stranger, 1), abci.ValidatorUpdate{Power: 1}),
		"there is no validator": func(r *response, self crypto.PublicKey) {
			r.ValidatorUpdates = []abci.ValidatorUpdate{update(self, 0)}
		},
		"none has an Ed25519 key that can sign": func(r *response, self crypto.PublicKey) {
			r.ValidatorUpdates = []abci.ValidatorUpdate{update(self, 0), update(crypto.PublicKey{1}, 1)}
		},
		"vote extensions":      params(cmtproto.ConsensusParams{Abci: &cmtproto.ABCIParams{VoteExtensionsEnableHeight: 9}}),
		"MaxBytes cannot be 0": params(cmtproto.ConsensusParams{Block: &cmtproto.BlockParams{}}),
		"one result for each":  func(r *response, _ crypto.PublicKey) { r.TxResults = nil },
		"did not return one":   func(r *response, _ crypto.PublicKey) { r.TxResults[0] = nil },
		"app hash has":         func(r *response, _ crypto.PublicKey) { r.AppHash = make([]byte, 2000) },
	} {
		t.Run(reason, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, 1, 0)
			app := newRecorder(t, ledger{})
			app.respond = func(r *response) { spoil(r, w.Members[0].Key) }
			m := w.start(0, app)
			_, err := m.SubmitWait(w.ctx, []byte("one"))
			require.ErrorIs(t, err, consensus.ErrOutcomeUnknown)
			require.ErrorContains(t, m.Wait(), reason)
			require.Zero(t, app.height)
		})
	}
}

func TestInitChainMayOnlyConfirmTheValidators(t *testing.T) {
	w := newWorld(t, 1, 0)
	key := w.Members[0].Key
	start := func(response abci.ResponseInitChain) error {
		app := newRecorder(t, ledger{})
		app.genesis = response
		_, err := w.start(0, app).Query(w.ctx, &abci.RequestQuery{})
		_ = w.Stop() // Query has told why
		return err
	}
	choose := func(power int64) abci.ResponseInitChain {
		return abci.ResponseInitChain{Validators: []abci.ValidatorUpdate{abci.Ed25519ValidatorUpdate(key[:], power)}}
	}
	require.NoError(t, start(choose(10)))
	require.ErrorContains(t, start(choose(9)), `[{"key":"`+key.String()+`","power":9}]`)
	require.ErrorIs(t, start(choose(0)), chain.ErrBadValidators)
	extended := &cmtproto.ConsensusParams{Abci: &cmtproto.ABCIParams{VoteExtensionsEnableHeight: 1}}
	require.ErrorContains(t, start(abci.ResponseInitChain{ConsensusParams: extended}), "vote extensions")
}

func TestAResultThatDiffersIsNeverAnswered(t *testing.T) {
	w := newWorld(t, 1, 1)
	app := newRecorder(t, ledger{})
	app.respond = func(r *abci.ResponseFinalizeBlock) { r.TxResults[0].Code++ }
	m := w.start(1, app, w.start(0, newRecorder(t, ledger{})).Source())
	receipt, err := m.SubmitWait(w.ctx, []byte("one"))
	require.ErrorIs(t, err, chain.ErrDiverged)
	require.Nil(t, receipt.Result)
}

func TestBadGenesis(t *testing.T) {
	for reason, spoil := range map[string]func(*abcinode.Genesis){
		"chain ID":     func(g *abcinode.Genesis) { g.ChainID = "" },
		"no time":      func(g *abcinode.Genesis) { g.Time = time.Time{} },
		"year 10000":   func(g *abcinode.Genesis) { g.Time = time.Date(10000, 1, 1, 0, 0, 0, 0, time.UTC) },
		"no validator": func(g *abcinode.Genesis) { g.Validators = nil },
		"power 0":      func(g *abcinode.Genesis) { g.Validators[0].Power = 0 },
		"same key":     func(g *abcinode.Genesis) { g.Validators[0] = g.Validators[1] },
		"largest":      func(g *abcinode.Genesis) { g.MaxTxBytes = -1 },
		"Interval":     func(g *abcinode.Genesis) { g.Interval = 1 },
		"rule out Ed25519": func(g *abcinode.Genesis) {
			g.Params = abcinode.DefaultParams()
			g.Params.Validator.PubKeyTypes = []string{secp256k1.KeyType}
		},
		"version is 3":   func(g *abcinode.Genesis) { g.Version = 3 },
		"need version 2": func(g *abcinode.Genesis) { g.InitialHeight = 2 },
		"height is -1":   func(g *abcinode.Genesis) { g.Version, g.InitialHeight = abcinode.Version2, -1 },
		"both":           func(g *abcinode.Genesis) { g.Version, g.Founders = abcinode.Version2, g.Validators },
		"the same key":   func(g *abcinode.Genesis) { g.Version, g.Validators[0] = abcinode.Version2, g.Validators[1] },
		"parameters":     func(g *abcinode.Genesis) { g.Params = new(cmt.ConsensusParams) },
	} {
		genesis := newWorld(t, 2, 0).Genesis
		spoil(&genesis)
		_, err := genesis.Chain()
		require.ErrorContains(t, err, reason)
	}
}

func TestASocketGivesUpWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	app := newRecorder(t, ledger{})
	proceed := make(chan struct{})
	defer close(proceed)
	app.hook = func(string) error {
		cancel()
		<-proceed
		return nil
	}
	socket, _ := overSocket(t, app)
	_, err := socket.Info(ctx, &abci.RequestInfo{})
	require.ErrorContains(t, err, "connection failed")

	for _, address := range []string{"", "127.0.0.1:1", "grpc://127.0.0.1:1", "unix://"} {
		_, err := abcinode.Dial(t.Context(), address)
		require.ErrorContains(t, err, "neither tcp://")
	}
}

package abcinode_test

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	abciserver "github.com/cometbft/cometbft/abci/server"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/examples/abci/abcinode"
	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/localnet"
)

// A world is a net that stops with its test.
type world struct {
	*localnet.Net
	t   *testing.T
	ctx context.Context
}

func newWorld(t *testing.T, validators, spares int) *world {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	w := &world{localnet.New(t.TempDir(), validators, spares), t, ctx}
	t.Cleanup(func() {
		cancel()
		_ = w.Stop() // tests check the failures that they cause
	})
	return w
}

func inBothVersions(t *testing.T, name string, test func(*testing.T, abcinode.Version)) {
	for _, version := range []abcinode.Version{abcinode.Version1, abcinode.Version2} {
		t.Run(strings.TrimSpace(fmt.Sprint(name, " version ", version)), func(t *testing.T) {
			t.Parallel()
			test(t, version)
		})
	}
}

func (w *world) start(i int, app abcinode.Application, sources ...chain.Source) *localnet.Member {
	require.NoError(w.t, w.Start(w.Members[i], app, sources...))
	return w.Members[i]
}

func (w *world) submit(i int, tx string) abcinode.Receipt {
	receipt, err := w.Members[i].SubmitWait(w.ctx, []byte(tx))
	require.NoError(w.t, err)
	return receipt
}

func (w *world) agree(height chain.Height) abcinode.Commitment {
	agreed, err := localnet.Agree(w.ctx, w.Members, height)
	require.NoError(w.t, err)
	return agreed
}

func (w *world) awaitThat(condition func() bool) {
	require.NoError(w.t, localnet.Await(w.ctx, w.Members[:1], func(abcinode.Status) bool { return condition() }))
}

// overSocket serves app with CometBFT's own server, and connects to it.
func overSocket(t *testing.T, app abci.Application) (_ abcinode.Socket, stop func() error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	server := abciserver.NewSocketServerWithListener(listener, app)
	require.NoError(t, server.Start())
	socket, err := abcinode.Dial(t.Context(), "tcp://"+listener.Addr().String())
	require.NoError(t, err)
	t.Cleanup(func() {
		assert.NoError(t, socket.Close())
		_ = server.Stop() // the test may have
	})
	return socket, server.Stop
}

func powerTx(key crypto.PublicKey, power int64) string { return fmt.Sprintf("power %v %d", key, power) }

// A ledger is what a recorder has committed. A copy is a snapshot.
type ledger struct {
	height int64
	hash   []byte
	txs    []string
}

// A recorder is an application that keeps its requests, and fails the test on a call that is out of order.
// CheckTx refuses "refused", ProcessProposal rejects what starts with "bad", and powerTx updates a validator.
type recorder struct {
	abci.BaseApplication
	t *testing.T
	// hook is called before and after the effect of each call, as "Commit" and "Commit done".
	// respond may change the response to FinalizeBlock.
	hook    func(point string) error
	respond func(*abci.ResponseFinalizeBlock)
	genesis abci.ResponseInitChain

	mu sync.Mutex
	ledger
	staged ledger
	// expected are the calls that the grammar of the specification allows next.
	expected  []string
	info      *abci.RequestInfo
	initChain *abci.RequestInitChain
	prepared  []*abci.RequestPrepareProposal
	accepted  *abci.RequestProcessProposal
	blocks    []*abci.RequestFinalizeBlock
}

func newRecorder(t *testing.T, from ledger) *recorder {
	return &recorder{
		t:        t,
		ledger:   from,
		expected: []string{"Info"},
		hook:     func(string) error { return nil },
		respond:  func(*abci.ResponseFinalizeBlock) {},
	}
}

func betweenBlocks() []string {
	return []string{"CheckTx", "Query", "PrepareProposal", "ProcessProposal"}
}

func record[R any](r *recorder, name string, effect func() (response *R, next []string)) (*R, error) {
	if !r.mu.TryLock() {
		r.t.Errorf("%s overlaps another call", name)
		return nil, errors.New("overlap")
	}
	defer r.mu.Unlock()
	assert.Contains(r.t, r.expected, name)
	if err := r.hook(name); err != nil {
		return nil, err
	}
	response, next := effect()
	r.expected = next
	return response, r.hook(name + " done")
}

func (r *recorder) Info(_ context.Context, request *abci.RequestInfo) (*abci.ResponseInfo, error) {
	return record(r, "Info", func() (*abci.ResponseInfo, []string) {
		r.info = request
		if r.height == 0 {
			return &abci.ResponseInfo{}, []string{"InitChain"}
		}
		return &abci.ResponseInfo{LastBlockHeight: r.height, LastBlockAppHash: r.hash}, betweenBlocks()
	})
}

func (r *recorder) InitChain(_ context.Context, request *abci.RequestInitChain) (*abci.ResponseInitChain, error) {
	return record(r, "InitChain", func() (*abci.ResponseInitChain, []string) {
		r.initChain = request
		return &r.genesis, betweenBlocks()
	})
}

func (r *recorder) Query(context.Context, *abci.RequestQuery) (*abci.ResponseQuery, error) {
	return record(r, "Query", func() (*abci.ResponseQuery, []string) {
		return &abci.ResponseQuery{Height: r.height, Value: []byte(strings.Join(r.txs, ","))}, betweenBlocks()
	})
}

func (r *recorder) CheckTx(_ context.Context, request *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
	return record(r, "CheckTx", func() (*abci.ResponseCheckTx, []string) {
		response := &abci.ResponseCheckTx{GasWanted: int64(len(request.Tx))}
		if string(request.Tx) == "refused" {
			response.Code = 7
		}
		return response, betweenBlocks()
	})
}

func (r *recorder) PrepareProposal(_ context.Context, request *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
	return record(r, "PrepareProposal", func() (*abci.ResponsePrepareProposal, []string) {
		assert.Equal(r.t, r.height+1, request.Height)
		r.prepared = append(r.prepared, request)
		txs := request.Txs
		switch string(txs[0]) {
		case "rewrite":
			txs = [][]byte{[]byte("rewritten")}
		case "inject":
			txs = [][]byte{[]byte("oracle"), txs[0]}
		case "remove":
			txs = nil
		}
		return &abci.ResponsePrepareProposal{Txs: txs}, betweenBlocks()
	})
}

func (r *recorder) ProcessProposal(_ context.Context, request *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error) {
	return record(r, "ProcessProposal", func() (*abci.ResponseProcessProposal, []string) {
		assert.Equal(r.t, r.height+1, request.Height)
		status := abci.ResponseProcessProposal_REJECT
		if !slices.ContainsFunc(request.Txs, func(tx []byte) bool { return strings.HasPrefix(string(tx), "bad") }) {
			status = abci.ResponseProcessProposal_ACCEPT
			r.accepted = request
		} else {
			r.accepted = nil // FinalizeBlock must follow the call that has accepted its block.
		}
		return &abci.ResponseProcessProposal{Status: status}, []string{"ProcessProposal", "FinalizeBlock"}
	})
}

func (r *recorder) FinalizeBlock(_ context.Context, b *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	return record(r, "FinalizeBlock", func() (*abci.ResponseFinalizeBlock, []string) {
		assert.Equal(r.t, r.accepted, &abci.RequestProcessProposal{
			Txs: b.Txs, ProposedLastCommit: b.DecidedLastCommit, Misbehavior: b.Misbehavior, Hash: b.Hash, Height: b.Height,
			Time: b.Time, NextValidatorsHash: b.NextValidatorsHash, ProposerAddress: b.ProposerAddress,
		})
		// The hash covers the whole request, so one that a replay changes stops the node.
		hash := sha256.Sum256(fmt.Append(slices.Clone(r.hash), b))
		r.blocks = append(r.blocks, b)
		r.staged = ledger{b.Height, hash[:], slices.Clone(r.txs)}
		response := &abci.ResponseFinalizeBlock{AppHash: hash[:]}
		for _, tx := range b.Txs {
			r.staged.txs = append(r.staged.txs, string(tx))
			response.TxResults = append(response.TxResults, &abci.ExecTxResult{Data: tx, Log: fmt.Sprintf("%p", r)})
			var key []byte
			var power int64
			if _, err := fmt.Sscanf(string(tx), "power %x %d", &key, &power); err == nil {
				response.ValidatorUpdates = append(response.ValidatorUpdates, abci.Ed25519ValidatorUpdate(key, power))
			}
		}
		r.respond(response)
		return response, []string{"Commit"}
	})
}

func (r *recorder) Commit(context.Context, *abci.RequestCommit) (*abci.ResponseCommit, error) {
	return record(r, "Commit", func() (*abci.ResponseCommit, []string) {
		r.ledger = r.staged
		return &abci.ResponseCommit{}, betweenBlocks()
	})
}

package abcinode_test

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"sync"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/assert"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/odontoceti-bft/odontoceti/examples/abci/abcinode"
)

// A payment is encoded as the Cosmos SDK's transactions are, with the same again as text for a signature.
type payment struct {
	account            string
	sequence, gas, fee int64
}

const paymentText = "signed %s %d %d %d"

func (p payment) encode() []byte {
	nest := func(number protowire.Number, parts ...[]byte) []byte {
		return protowire.AppendBytes(protowire.AppendTag(nil, number, protowire.BytesType), slices.Concat(parts...))
	}
	gas := protowire.AppendVarint(protowire.AppendTag(nil, 2, protowire.VarintType), uint64(p.gas))
	fee := nest(2, nest(1, nest(1, []byte("stake")), nest(2, fmt.Append(nil, p.fee))), gas)
	signer := nest(1, nest(1, []byte(p.account)))
	return slices.Concat(nest(1, nest(1, nest(1, []byte("/pay")))), nest(2, signer, fee), nest(3, fmt.Appendf(nil, paymentText, p.account, p.sequence, p.gas, p.fee)))
}

func decodePayment(tx []byte) (p payment) {
	_, _ = fmt.Sscanf(string(tx[max(bytes.LastIndex(tx, []byte("signed")), 0):]), paymentText, &p.account, &p.sequence, &p.gas, &p.fee)
	return p
}

const (
	codeNotReady = 4
	codeFrozen   = 5
	codeSequence = 32
)

// A bank treats sequence numbers as the SDK's baseapp does. CheckTx moves them in a check state that Commit resets,
// and refuses all before the first Commit of a run.
type bank struct {
	abci.BaseApplication
	// maxGas, unless it is 0, is enforced by ProcessProposal. foreign denies being the SDK.
	maxGas  int64
	foreign bool
	// respond may change the response to FinalizeBlock.
	respond func(*abci.RequestFinalizeBlock, *abci.ResponseFinalizeBlock)

	mu sync.Mutex
	books
	checking map[string]int64
	frozen   map[string]bool
}

// books are what a bank keeps across a restart.
type books struct {
	hash      []byte
	height    int64
	sequences map[string]int64
	blocks    []*abci.RequestFinalizeBlock
	failures  int
}

func (b *bank) view() books {
	b.mu.Lock()
	defer b.mu.Unlock()
	view := b.books
	view.sequences = maps.Clone(b.sequences)
	return view
}

// checked returns the next sequence number of an account in the check state.
func (b *bank) checked(account string) int64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.checking[account]
}

// freeze has CheckTx refuse an account from now on.
func (b *bank) freeze(account string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.frozen = map[string]bool{account: true}
}

func (b *bank) Info(context.Context, *abci.RequestInfo) (*abci.ResponseInfo, error) {
	return &abci.ResponseInfo{LastBlockHeight: b.height, LastBlockAppHash: b.hash}, nil
}

func (b *bank) Query(context.Context, *abci.RequestQuery) (*abci.ResponseQuery, error) {
	switch {
	case b.foreign:
		return new(abci.ResponseQuery), nil
	case b.height == 0:
		return &abci.ResponseQuery{Codespace: "sdk", Code: codeNotReady}, nil
	}
	return &abci.ResponseQuery{Codespace: "sdk", Height: b.height}, nil
}

func (b *bank) CheckTx(_ context.Context, request *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	p := decodePayment(request.Tx)
	switch {
	case b.checking == nil:
		return &abci.ResponseCheckTx{Code: codeNotReady}, nil
	case b.frozen[p.account]:
		return &abci.ResponseCheckTx{Code: codeFrozen}, nil
	case p.sequence != b.checking[p.account]:
		return &abci.ResponseCheckTx{Code: codeSequence}, nil
	}
	b.checking[p.account]++
	return &abci.ResponseCheckTx{GasWanted: p.gas}, nil
}

func gasOf(txs [][]byte) (gas int64) {
	for _, tx := range txs {
		gas += decodePayment(tx).gas
	}
	return gas
}

func (b *bank) ProcessProposal(_ context.Context, request *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error) {
	if b.maxGas > 0 && gasOf(request.Txs) > b.maxGas {
		return &abci.ResponseProcessProposal{Status: abci.ResponseProcessProposal_REJECT}, nil
	}
	return &abci.ResponseProcessProposal{Status: abci.ResponseProcessProposal_ACCEPT}, nil
}

func (b *bank) FinalizeBlock(_ context.Context, request *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.sequences == nil {
		b.sequences = make(map[string]int64)
	}
	hash := sha256.Sum256(slices.Concat(b.hash, request.Hash))
	response := &abci.ResponseFinalizeBlock{AppHash: hash[:]}
	for _, tx := range request.Txs {
		result := new(abci.ExecTxResult)
		if p := decodePayment(tx); p.sequence == b.sequences[p.account] {
			b.sequences[p.account]++
		} else {
			result.Code = codeSequence
			b.failures++
		}
		response.TxResults = append(response.TxResults, result)
	}
	b.hash = hash[:]
	b.height = request.Height
	b.blocks = append(b.blocks, request)
	if b.respond != nil {
		b.respond(request, response)
	}
	return response, nil
}

func (b *bank) Commit(context.Context, *abci.RequestCommit) (*abci.ResponseCommit, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.checking = maps.Clone(b.sequences)
	return new(abci.ResponseCommit), nil
}

// newBankWorld returns a world whose blocks have room for so much gas, or with -1 for any.
func newBankWorld(t *testing.T, version abcinode.Version, validators, followers int, maxGas int64) *world {
	w := newWorld(t, validators, followers)
	w.Genesis.Version = version
	w.Genesis.Params = abcinode.DefaultParams()
	w.Genesis.Params.Block.MaxGas = maxGas
	return w
}

// startBanks starts each member with a bank, which adjust may change first. The spares follow member 0.
func (w *world) startBanks(adjust func(*bank)) (banks []*bank) {
	for i := range w.Members {
		b := new(bank)
		if adjust != nil {
			adjust(b)
		}
		if i < len(w.Genesis.Validators) {
			w.start(i, b)
		} else {
			w.start(i, b, w.Members[0].Source())
		}
		banks = append(banks, b)
	}
	return banks
}

// pay returns once a payment has succeeded.
func (w *world) pay(member int, p payment) abcinode.Receipt {
	receipt, err := w.Members[member].SubmitWait(w.ctx, p.encode())
	if assert.NoError(w.t, err) {
		assert.Zero(w.t, receipt.Result.Code)
	}
	return receipt
}

// send does not wait for a block.
func (w *world) send(member int, p payment) {
	_, err := w.Members[member].Submit(w.ctx, p.encode())
	assert.NoError(w.t, err, "%+v", p)
}

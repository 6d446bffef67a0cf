// Package archivetest makes executed blocks for tests, without a node.
package archivetest

import (
	"fmt"
	"strings"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/crypto/tmhash"
	cmtversion "github.com/cometbft/cometbft/proto/tendermint/version"
	cmt "github.com/cometbft/cometbft/types"
	"github.com/cometbft/cometbft/version"

	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/archive"
)

// ChainID is that of every Chain.
const ChainID = "test"

// A Chain is the state after a block. A copy goes its own way.
type Chain struct {
	Height int64
	// Salt goes into results and events, as a difference between two versions of an application would.
	Salt string
	// Validators and Params are what the next block's results change them to. Replace them, and do not modify them.
	Validators []*cmt.Validator
	Params     cmt.ConsensusParams
	// Fail makes the next block's transactions fail.
	Fail bool

	id                   cmt.BlockID
	appHash, resultsHash []byte
	next, later          []*cmt.Validator
	params               cmt.ConsensusParams
}

// New returns a chain of one validator before its first block.
func New(initialHeight int64) *Chain {
	set, params := Validators(1), *cmt.DefaultConsensusParams()
	return &Chain{Height: initialHeight - 1, Validators: set, next: set, later: set, Params: params, params: params}
}

// Validators returns the first of an endless list, each with a little less power than the one before.
func Validators(count int) (list []*cmt.Validator) {
	for i := range count {
		list = append(list, cmt.NewValidator(ed25519.GenPrivKeyFromSecret(fmt.Append(nil, i)).PubKey(), int64(1000-i)))
	}
	return list
}

// Event returns an event with pairs of keys and values, all to be indexed.
func Event(kind string, pairs ...string) abci.Event {
	event := abci.Event{Type: kind}
	for ; len(pairs) > 1; pairs = pairs[2:] {
		event.Attributes = append(event.Attributes, abci.EventAttribute{Key: pairs[0], Value: pairs[1], Index: true})
	}
	return event
}

// Next executes a block. It emits "begin.salt", and a transaction "who:anything" emits "pay.from" and "pay.salt".
func (c *Chain) Next(txs ...string) archive.Executed {
	c.Height++
	block := &cmt.Block{LastCommit: new(cmt.Commit), Header: cmt.Header{
		Version:         cmtversion.Consensus{Block: version.BlockProtocol},
		ChainID:         ChainID,
		Height:          c.Height,
		Time:            time.Unix(1e9+c.Height, 0).UTC(),
		LastBlockID:     c.id,
		ValidatorsHash:  (&cmt.ValidatorSet{Validators: c.next}).Hash(),
		AppHash:         c.appHash,
		LastResultsHash: c.resultsHash,
		ProposerAddress: c.next[0].Address,
	}}
	response := &abci.ResponseFinalizeBlock{Events: []abci.Event{Event("begin", "salt", c.Salt)}}
	for _, tx := range txs {
		who, _, _ := strings.Cut(tx, ":")
		result := &abci.ExecTxResult{Log: c.Salt, Events: []abci.Event{Event("pay", "from", who, "salt", c.Salt)}}
		if c.Fail {
			result.Code = 1
		}
		block.Txs = append(block.Txs, cmt.Tx(tx))
		response.TxResults = append(response.TxResults, result)
	}
	response.AppHash = tmhash.Sum(append(block.Hash(), c.Salt...))
	parts, err := block.MakePartSet(cmt.BlockPartSizeBytes)
	if err != nil {
		panic(err)
	}
	e := archive.Executed{
		Block:       block,
		Parts:       parts,
		Response:    response,
		ResultsHash: cmt.NewResults(response.TxResults).Hash(),
		Validators:  [...][]*cmt.Validator{c.next, c.later, c.Validators},
		Params:      [...]cmt.ConsensusParams{c.params, c.Params},
	}
	c.id = cmt.BlockID{Hash: block.Hash(), PartSetHeader: parts.Header()}
	c.appHash, c.resultsHash = response.AppHash, e.ResultsHash
	c.next, c.later, c.params = c.later, c.Validators, c.Params
	c.Fail = false
	return e
}

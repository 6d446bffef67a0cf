package abcinode

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmt "github.com/cometbft/cometbft/types"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
)

// An executor is a node as the chain's application, which keeps these methods out of its API.
type executor struct{ *Node }

// Apply holds the turn throughout. That is the lock on the mempool that Commit needs, and since every
// call has returned before the turn is yielded, there is nothing to flush.
func (x executor) Apply(ctx context.Context, block *chain.Block) (chain.Result, error) {
	if err := x.turn.take(ctx); err != nil {
		return chain.Result{}, err
	}
	defer x.turn.yield()
	s, err := x.execute(block)
	if err != nil {
		x.life.Fail(fmt.Errorf("applying block %d: %w", block.Height, err)) // before a client sees half a block
		return chain.Result{}, err
	}
	return s.result(), nil
}

func (x executor) execute(block *chain.Block) (*state, error) {
	if err := x.life.Err(); err != nil {
		return nil, err
	}
	app := x.config.Application
	before := x.state()
	described, votes := describe(before, block)
	screen := newScreen(app, described, block)
	if err := screen.run(x.calls); err != nil {
		return nil, err
	}
	request := screen.proposal()
	count := len(request.Txs)
	if dropped := len(screen.txs) - count; dropped > 0 {
		x.config.Logger.Warn("dropped transactions that ProcessProposal did not accept", "height", block.Height, "count", dropped)
	}
	response, err := call(x.calls, "FinalizeBlock", app.FinalizeBlock, request)
	if err != nil {
		return nil, err
	}
	s, err := x.advance(before, count, response)
	if err != nil {
		return nil, fmt.Errorf("FinalizeBlock: %w", err)
	}
	s.votes = votes
	encoding, err := s.complete()
	if err == nil {
		err = x.journal.put(encoding)
	}
	if err != nil {
		return nil, fmt.Errorf("writing the journal: %w", err)
	}
	committed, err := call(x.calls, "Commit", app.Commit, &abci.RequestCommit{})
	if err != nil {
		return nil, err
	}
	if retain := committed.RetainHeight; retain > request.Height {
		x.config.Logger.Warn("ignored a RetainHeight above the block", "height", block.Height, "retain", retain)
	} else if retain > 1 {
		x.chain.Release(chain.Height(retain - 1))
	}
	x.publish(s)
	x.answerWaiters(block.Height, screen, response.TxResults)
	return s, nil
}

// advance checks the response to a block of count transactions, and returns the state after it.
func (x executor) advance(before *state, count int, response *abci.ResponseFinalizeBlock) (s *state, err error) {
	if len(response.TxResults) != count || slices.Contains(response.TxResults, nil) {
		return nil, fmt.Errorf("it did not return one result for each of %d transactions", count)
	}
	if len(response.AppHash) > maxAppHashBytes {
		return nil, fmt.Errorf("the app hash has %d bytes, more than %d", len(response.AppHash), maxAppHashBytes)
	}
	s = &state{previous: before.State(), next: before.later, later: before.later, Commitment: Commitment{
		Height:      before.Height + 1,
		AppHash:     bytes.Clone(response.AppHash),
		ResultsHash: hashResults(response.TxResults),
	}}
	if len(response.ValidatorUpdates) > 0 {
		s.later, err = s.next.update(response.ValidatorUpdates)
		if err != nil {
			return nil, fmt.Errorf("%w: %w", chain.ErrBadValidators, err)
		}
		// The chain would notice a block later, when the application has committed them.
		if err := x.origin.checkValidators(s.later); err != nil {
			return nil, err
		}
	}
	s.params, err = x.adoptParams(before.params, response.ConsensusParamUpdates)
	return s, err
}

// adoptParams warns of limits that only single transactions are held to: no validator makes a whole block.
func (x executor) adoptParams(before cmt.ConsensusParams, update *cmtproto.ConsensusParams) (cmt.ConsensusParams, error) {
	params, err := updateParams(before, update)
	fresh := x.state() == nil || params.Block != before.Block
	if err == nil && fresh && (params.Block.MaxGas >= 0 || maxBlockBytes(params) < x.origin.chain.MaxBlockBytes) {
		x.config.Logger.Warn("blocks may exceed the consensus parameters, unless ProcessProposal rejects them",
			"max_bytes", params.Block.MaxBytes, "max_gas", params.Block.MaxGas)
	}
	return params, err
}

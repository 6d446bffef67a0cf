package abcinode

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmt "github.com/cometbft/cometbft/types"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// An executor is a node as the chain's application, which keeps these methods out of its API.
type executor struct{ *Node }

// An executed block is one that FinalizeBlock has answered.
type executed struct {
	// block and parts are nil with Version1.
	block         *cmt.Block
	parts         *cmt.PartSet
	response      *abci.ResponseFinalizeBlock
	before, after *state
	// record is that of after.
	record []byte
}

// Apply holds the turn throughout. That is the lock on the mempool that Commit needs, and since every
// call has returned before the turn is yielded, there is nothing to flush.
func (x executor) Apply(ctx context.Context, block *chain.Block) (chain.Result, error) {
	if early := time.Until(x.origin.request.Time); early > 0 && x.origin.version == Version2 { // A faulty validator can cause a block.
		if err := lifecycle.Pause(ctx, early); err != nil {
			return chain.Result{}, err
		}
	}
	if err := x.turn.take(ctx); err != nil {
		return chain.Result{}, err
	}
	defer x.turn.yield()
	s, err := x.execute(block)
	if err != nil {
		x.life.Fail(fmt.Errorf("applying block %d: %w", x.origin.appHeight(block.Height), err)) // before a client sees half a block
		return chain.Result{}, err
	}
	return x.origin.result(s), nil
}

func (x executor) execute(block *chain.Block) (*state, error) {
	if err := x.life.Err(); err != nil {
		return nil, err
	}
	if err := x.openBlock(block.Height); err != nil {
		return nil, err
	}
	began := time.Now()
	x.mempool.beginBlock()
	x.begun.Store(uint64(block.Height))
	before := x.state()
	deliveries := x.origin.deliveries(before.params, block)
	screen := newScreen(x.config.Application, x.origin.frame(before, block), deliveries, len(block.Validators))
	if err := screen.run(x.calls); err != nil {
		return nil, err
	}
	request := screen.accepted.request
	if rejected := len(screen.txs) - len(request.Txs); rejected > 0 {
		x.config.Logger.Warn("left out transactions that ProcessProposal did not accept", "height", request.Height, "count", rejected)
	}
	e, err := x.finalize(before, screen.frame, *screen.accepted)
	if err != nil {
		return nil, err
	}
	if err := x.vouch(e.after); err != nil {
		return nil, err
	}
	if err := x.keep(e); err != nil {
		return nil, err
	}
	if err := x.commit(e.after.Height); err != nil {
		return nil, err
	}
	x.mempool.committed(time.Now(), x.landings(block, deliveries, screen, e.response.TxResults), e.after)
	var took time.Duration
	if x.origin.version == Version2 && e.after.seated.has(x.address) {
		took = time.Since(began)
	}
	x.mempool.endBlock(time.Now(), took)
	x.publish(e.after)
	return e.after, nil
}

func (x executor) finalize(before *state, f frame, p proposal) (e executed, err error) {
	e = executed{block: p.block, before: before}
	e.after = &state{Commitment: Commitment{Height: before.Height + 1}, previous: before.State()}
	if p.block != nil {
		e.parts, err = p.block.MakePartSet(blockPartBytes)
		if err != nil {
			return e, err
		}
		e.after.id = cmt.BlockID{Hash: p.block.Hash(), PartSetHeader: e.parts.Header()}
		e.after.dataHash = p.block.DataHash
		e.after.proposer = p.block.ProposerAddress
		e.after.time = p.block.Time.UTC()
	}
	x.origin.countVotes(before, e.after, f.participants)

	count := len(p.request.Txs)
	e.response, err = call(x.calls, "FinalizeBlock", x.config.Application.FinalizeBlock, p.request)
	if err != nil {
		return e, err
	}
	if err := x.origin.advance(before, e.after, count, e.response); err != nil {
		return e, fmt.Errorf("FinalizeBlock: %w", err)
	}
	x.warnOfLimits(before, e.after)
	e.record, err = e.after.complete()
	return e, err
}

// keep makes durable all that the node must know of a block once the application has committed it.
func (x executor) keep(e executed) error {
	saved := make(chan error)
	go func() { saved <- x.saveBlock(e) }() // so that the syncs run side by side
	err := x.journal.put(e.after.Height, e.record)
	return errors.Join(err, <-saved)
}

func (x executor) commit(height chain.Height) error {
	committed, err := call(x.calls, "Commit", x.config.Application.Commit, &abci.RequestCommit{})
	if err != nil {
		return err
	}
	if retain := x.origin.chainHeight(committed.RetainHeight); retain > height {
		x.config.Logger.Warn("ignored a RetainHeight above the block", "height", x.origin.appHeight(height), "retain", committed.RetainHeight)
	} else if retain > 1 {
		x.chain.Release(retain - 1)
		if x.archive != nil {
			x.archive.Retain(committed.RetainHeight)
		}
	}
	return x.closeBlock(height)
}

// advance checks the response to a block of count transactions, and puts into s all that follows from it.
func (o origin) advance(before, s *state, count int, response *abci.ResponseFinalizeBlock) (err error) {
	if len(response.TxResults) != count || slices.Contains(response.TxResults, nil) {
		return fmt.Errorf("it did not return one result for each of %d transactions", count)
	}
	if len(response.AppHash) > maxAppHashBytes {
		return fmt.Errorf("the app hash has %d bytes, more than %d", len(response.AppHash), maxAppHashBytes)
	}
	s.AppHash = bytes.Clone(response.AppHash)
	s.ResultsHash = hashResults(response.TxResults)
	s.params, err = updateParams(before.params, response.ConsensusParamUpdates)
	if err != nil {
		return err
	}
	s.next = before.later
	s.later = before.later
	if err := o.reseat(before, s); err != nil || len(response.ValidatorUpdates) == 0 {
		return err
	}
	s.later, err = s.next.update(response.ValidatorUpdates, before.params.Validator)
	if err != nil {
		return fmt.Errorf("%w: %w", chain.ErrBadValidators, err)
	}
	// The next block would notice too, but the application has committed them by then.
	_, err = o.seat(s.later, s.seated)
	return err
}

// warnOfLimits tells the operator where the chain cannot do all that the application has asked for.
func (x executor) warnOfLimits(before, s *state) {
	fresh := before.Height == 0
	if unseated := len(s.next) - len(s.seated); unseated > 0 && (fresh || !s.next.sameKeys(before.next)) {
		x.config.Logger.Warn("some validators have no seat, and count as absent: their keys cannot sign, or they are too many", "count", unseated)
	}
	if x.origin.version == Version1 && x.origin.limits(s.params) && (fresh || s.params.Block != before.params.Block) {
		x.config.Logger.Warn("with version 1, blocks may exceed the consensus parameters if several nodes take transactions",
			"max_bytes", s.params.Block.MaxBytes, "max_gas", s.params.Block.MaxGas)
	}
}

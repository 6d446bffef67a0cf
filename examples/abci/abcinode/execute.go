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

// An executor makes a node the [chain.Application]. It is a type of its own to keep these methods out of Node's API.
type executor struct{ *Node }

// An executed block is one that FinalizeBlock has answered.
type executed struct {
	// block and parts are nil with Version1.
	block         *cmt.Block
	parts         *cmt.PartSet
	response      *abci.ResponseFinalizeBlock
	before, after *state
	// record is the encoding of after.
	record []byte
}

// Apply holds the application lock throughout, which gives Commit the lock on the mempool that ABCI promises. Every
// other call has returned before that lock is released, so there is nothing to flush.
func (x executor) Apply(ctx context.Context, block *chain.Block) (chain.Result, error) {
	if early := time.Until(x.origin.request.Time); early > 0 && x.origin.version == Version2 { // A faulty validator can cause a block.
		if err := lifecycle.Pause(ctx, early); err != nil {
			return chain.Result{}, err
		}
	}
	if err := x.appLock.take(ctx); err != nil {
		return chain.Result{}, err
	}
	defer x.appLock.release()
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
	filter := newProposalFilter(x.config.Application, x.origin.frame(before, block), deliveries, len(block.Validators))
	if err := filter.run(x.calls); err != nil {
		return nil, err
	}
	request := filter.accepted.request
	if rejected := len(filter.txs) - len(request.Txs); rejected > 0 {
		x.config.Logger.Warn("left out transactions that ProcessProposal did not accept", "height", request.Height, "count", rejected)
	}
	e, err := x.finalize(before, filter.frame, *filter.accepted)
	if err != nil {
		return nil, err
	}
	if err := x.checkResult(e.after); err != nil {
		return nil, err
	}
	if err := x.keep(e); err != nil {
		return nil, err
	}
	if err := x.commit(e.after.Height); err != nil {
		return nil, err
	}
	x.mempool.committed(time.Now(), x.txReports(block, deliveries, filter, e.response.TxResults), e.after)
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

// keep writes to the disk all that the node must know of a block. It comes before Commit, since the application will
// not execute the block again after that.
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

// advance checks FinalizeBlock's response to a block of count transactions, and fills in the parts of s that follow
// from it.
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
	// Check now that the new validators can be seated. The next block would notice too, but only after the application
	// has committed them.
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

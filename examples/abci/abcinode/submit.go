package abcinode

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// A Receipt tells how far a transaction has come, also beside an error.
type Receipt struct {
	// Check is nil if CheckTx was not called.
	Check *abci.ResponseCheckTx
	// Height and Result are set by [Node.SubmitWait]. A Result whose Code is not 0 is no error.
	Height chain.Height
	Result *abci.ExecTxResult
}

// Submit has the application check tx, and then is [chain.Node.Submit], with the same errors. If the
// application refuses it, the error wraps [consensus.ErrInvalidTransaction].
func (n *Node) Submit(ctx context.Context, tx []byte) (receipt Receipt, err error) {
	tx, err = n.admit(ctx, tx, &receipt)
	if err != nil {
		return receipt, err
	}
	return receipt, n.chain.Submit(ctx, seal(tx))
}

// SubmitWait is [Node.Submit], and then waits for the next block with the same bytes to be committed
// and signed. If it gives up after tx was taken, the error wraps [consensus.ErrOutcomeUnknown].
// If tx was dropped from the block, it wraps [consensus.ErrInvalidTransaction].
func (n *Node) SubmitWait(ctx context.Context, tx []byte) (receipt Receipt, err error) {
	tx, err = n.admit(ctx, tx, &receipt)
	if err != nil {
		return receipt, err
	}
	applied, remove := n.waiters.Add(tx)
	defer remove()
	if err := n.chain.Submit(ctx, seal(tx)); err != nil {
		return receipt, err
	}
	o, err := lifecycle.Receive(ctx, n.life, applied)
	if err == nil {
		err = n.chain.Await(ctx, o.height)
	}
	if err != nil {
		return receipt, fmt.Errorf("%w: %w", consensus.ErrOutcomeUnknown, err)
	}
	receipt.Height = o.height
	receipt.Result = o.result
	if o.result == nil {
		return receipt, refusal("it was dropped from block %d, which ProcessProposal had rejected", o.height)
	}
	return receipt, nil
}

func refusal(format string, args ...any) error {
	return fmt.Errorf("%w: %s", consensus.ErrInvalidTransaction, fmt.Sprintf(format, args...))
}

// admit returns the transaction as it is to be ordered.
func (n *Node) admit(ctx context.Context, tx []byte, receipt *Receipt) (admitted []byte, err error) {
	err = n.serve(ctx, func(s *state) (err error) {
		room := min(n.origin.chain.Params.MaxTransactionBytes-envelopeBytes, maxBlockBytes(s.params))
		if len(tx) > room {
			return refusal("it has %d bytes, more than %d", len(tx), room)
		}
		admitted = bytes.Clone(tx) // the application may keep it
		receipt.Check, err = call(n.calls, "CheckTx", n.config.Application.CheckTx, &abci.RequestCheckTx{
			Tx:   admitted,
			Type: abci.CheckTxType_New,
		})
		check := receipt.Check
		gas := s.params.Block.MaxGas
		switch {
		case err != nil:
		case check.Code != abci.CodeTypeOK:
			err = refusal("CheckTx returned code %d", check.Code)
		case gas >= 0 && (check.GasWanted < 0 || check.GasWanted > gas):
			err = refusal("it wants %d gas, and a block has %d", check.GasWanted, gas)
		case !n.config.SkipPrepare:
			admitted, err = n.prepare(s, admitted)
		}
		return err
	})
	return admitted, err
}

// prepare shows PrepareProposal a block of one transaction. An application may count on having rewritten
// what it executes: the kvstore accepts "a:b", but panics in Commit unless that has become "a=b".
func (n *Node) prepare(s *state, tx []byte) ([]byte, error) {
	request := &abci.RequestPrepareProposal{
		MaxTxBytes:         int64(maxBlockBytes(s.params)),
		Txs:                [][]byte{tx},
		Height:             int64(s.Height) + 1,
		Time:               time.Now().UTC(),
		NextValidatorsHash: s.laterHash,
		ProposerAddress:    n.address,
	}
	if !slices.ContainsFunc(s.next, func(v Validator) bool { return v.Key == n.key }) {
		request.ProposerAddress = s.next[0].address() // applications look it up
	}
	request.LocalLastCommit.Votes = make([]abci.ExtendedVoteInfo, len(s.votes.Votes))
	for i, vote := range s.votes.Votes {
		request.LocalLastCommit.Votes[i] = abci.ExtendedVoteInfo{Validator: vote.Validator, BlockIdFlag: vote.BlockIdFlag}
	}
	response, err := call(n.calls, "PrepareProposal", n.config.Application.PrepareProposal, request)
	switch {
	case err != nil:
		return nil, err
	case len(response.Txs) == 1:
		return response.Txs[0], nil
	case slices.ContainsFunc(response.Txs, func(other []byte) bool { return bytes.Equal(other, tx) }):
		return tx, nil // what it adds would be added again for every submission
	}
	return nil, refusal("PrepareProposal returned %d others in its place", len(response.Txs))
}

// An outcome is what a call of SubmitWait learns. It has no result if the transaction was dropped from its block.
type outcome struct {
	height chain.Height
	result *abci.ExecTxResult
}

// answerWaiters answers one waiter for each transaction of a block. results are those of the transactions that were kept.
func (n *Node) answerWaiters(height chain.Height, block *screen, results []*abci.ExecTxResult) {
	if n.waiters.Empty() {
		return
	}
	for i, tx := range block.txs {
		o := outcome{height: height}
		if block.kept[i] == 1 {
			o.result = results[0]
			results = results[1:]
		}
		n.waiters.Answer(tx, o)
	}
}

package abcinode

import (
	"context"
	"errors"
	"fmt"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// maxTrials is how many calls of ProcessProposal one validator's transactions may cost in a block.
// It finds one bad transaction among 32,768.
const maxTrials = 32

// A screen finds the part of a block that ProcessProposal accepts. An application may assume that
// FinalizeBlock gets nothing else, and a block that is already ordered cannot be voted down.
// ProcessProposal is deterministic, so all nodes find the same part.
type screen struct {
	app     Application
	request abci.RequestFinalizeBlock
	txs     [][]byte
	// groups has the indexes of each validator's transactions.
	groups [][]int
	// kept is 1 for each transaction that is in the proposal.
	kept   []byte
	trials int
}

func newScreen(app Application, request abci.RequestFinalizeBlock, block *chain.Block) *screen {
	s := &screen{
		app:     app,
		request: request,
		txs:     make([][]byte, 0, len(block.Transactions)),
		groups:  make([][]int, len(block.Validators)),
	}
	for _, t := range block.Transactions {
		if tx, found := unseal(t.Data); found {
			s.groups[t.Proposer] = append(s.groups[t.Proposer], len(s.txs))
			s.txs = append(s.txs, tx)
		}
	}
	s.kept = slices.Repeat([]byte{1}, len(s.txs))
	return s
}

// run leaves a proposal that the application has accepted.
func (s *screen) run(ctx context.Context) error {
	if accepted, err := s.try(ctx); accepted || err != nil {
		return err
	}
	clear(s.kept)
	accepted, err := s.try(ctx)
	if err != nil {
		return err
	}
	if !accepted {
		return errors.New("ProcessProposal rejects the block even without transactions: " +
			"the application may need some that PrepareProposal adds")
	}
	// Each validator has its own budget of trials, so a faulty one cannot use up that of the others.
	// The validators take turns to be first.
	for i := range s.groups {
		s.trials = maxTrials
		validator := (s.request.Height + int64(i)) % int64(len(s.groups))
		if err := s.add(ctx, s.groups[validator]); err != nil {
			return err
		}
	}
	return nil
}

// add keeps the transactions if the proposal is accepted with them, and otherwise tries each half.
func (s *screen) add(ctx context.Context, indexes []int) error {
	if len(indexes) == 0 || s.trials == 0 {
		return nil
	}
	s.trials--
	s.mark(indexes, 1)
	if accepted, err := s.try(ctx); accepted || err != nil {
		return err
	}
	s.mark(indexes, 0)
	if len(indexes) == 1 {
		return nil
	}
	if err := s.add(ctx, indexes[:len(indexes)/2]); err != nil {
		return err
	}
	return s.add(ctx, indexes[len(indexes)/2:])
}

func (s *screen) mark(indexes []int, kept byte) {
	for _, i := range indexes {
		s.kept[i] = kept
	}
}

// proposal returns the block with the kept transactions. Applications find a state that they have
// computed early by the hash, so each part has its own.
func (s *screen) proposal() *abci.RequestFinalizeBlock {
	p := s.request
	p.Txs = make([][]byte, 0, len(s.txs))
	for i, tx := range s.txs {
		if s.kept[i] == 1 {
			p.Txs = append(p.Txs, tx)
		}
	}
	if len(p.Txs) < len(s.txs) {
		hash := crypto.Hash("odontoceti abci part", slices.Concat(p.Hash, s.kept))
		p.Hash = hash[:]
	}
	return &p
}

func (s *screen) try(ctx context.Context) (accepted bool, err error) {
	p := s.proposal()
	response, err := call(ctx, "ProcessProposal", s.app.ProcessProposal, &abci.RequestProcessProposal{
		Txs:                p.Txs,
		ProposedLastCommit: p.DecidedLastCommit,
		Misbehavior:        p.Misbehavior,
		Hash:               p.Hash,
		Height:             p.Height,
		Time:               p.Time,
		NextValidatorsHash: p.NextValidatorsHash,
		ProposerAddress:    p.ProposerAddress,
	})
	if err != nil {
		return false, err
	}
	if !response.IsAccepted() && response.Status != abci.ResponseProcessProposal_REJECT {
		return false, fmt.Errorf("ProcessProposal returned the status %v", response.Status)
	}
	return response.IsAccepted(), nil
}

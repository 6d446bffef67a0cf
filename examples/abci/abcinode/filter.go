package abcinode

import (
	"context"
	"errors"
	"fmt"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"
)

// maxTrials is how many calls of ProcessProposal one validator's transactions may cost in a block. That is enough to
// find one bad transaction among 32,768.
const maxTrials = 32

// A proposalFilter finds the part of a block that ProcessProposal accepts. An application may assume that FinalizeBlock
// gets only accepted blocks, but a block that is already ordered cannot be voted down. ProcessProposal is
// deterministic, so all nodes find the same part.
type proposalFilter struct {
	app   Application
	frame frame
	// txs are those of the deliveries that are not crowded out.
	txs [][]byte
	// groups has the indexes of each validator's transactions.
	groups [][]int
	// kept is 1 for each transaction that is in the proposal.
	kept []byte
	// rejected marks the transactions that were rejected when tried singly. Others may be left out because the trials
	// ran out.
	rejected []bool
	trials   int
	// accepted is the proposal of the last call, unless that was rejected.
	accepted *proposal
}

func newProposalFilter(app Application, f frame, deliveries []delivery, validators int) *proposalFilter {
	s := &proposalFilter{app: app, frame: f, txs: make([][]byte, 0, len(deliveries)), groups: make([][]int, validators)}
	for _, d := range deliveries {
		if d.crowdedOut {
			continue
		}
		for _, tx := range d.txs {
			s.groups[d.Proposer] = append(s.groups[d.Proposer], len(s.txs))
			s.txs = append(s.txs, tx)
		}
	}
	s.kept = slices.Repeat([]byte{1}, len(s.txs))
	s.rejected = make([]bool, len(s.txs))
	return s
}

// run finds the accepted proposal. Its last call of ProcessProposal is always for that proposal, as under CometBFT. The
// Cosmos SDK depends on this: each call discards the result of its optimistic execution, but the SDK still believes
// that it has one.
func (s *proposalFilter) run(ctx context.Context) error {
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
		validator := (s.frame.request.Height + int64(i)) % int64(len(s.groups))
		if err := s.add(ctx, s.groups[validator]); err != nil {
			return err
		}
	}
	if s.accepted != nil {
		return nil
	}
	accepted, err = s.try(ctx)
	if err == nil && !accepted {
		return errors.New("ProcessProposal has rejected what it had accepted, so it is not deterministic")
	}
	return err
}

// add keeps the transactions if the proposal is accepted with them, and otherwise tries each half.
func (s *proposalFilter) add(ctx context.Context, indexes []int) error {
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
		s.rejected[indexes[0]] = true
		return nil
	}
	if err := s.add(ctx, indexes[:len(indexes)/2]); err != nil {
		return err
	}
	return s.add(ctx, indexes[len(indexes)/2:])
}

func (s *proposalFilter) mark(indexes []int, kept byte) {
	for _, i := range indexes {
		s.kept[i] = kept
	}
}

func (s *proposalFilter) try(ctx context.Context) (accepted bool, err error) {
	s.accepted = nil
	tried := s.frame.fill(s.txs, s.kept)
	p := tried.request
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
	if response.IsAccepted() {
		s.accepted = &tried
	}
	return response.IsAccepted(), nil
}

package abcinode

import (
	"encoding/binary"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// describe returns a block in ABCI's terms, without transactions, and the votes to report with the next.
func describe(before *state, block *chain.Block) (request abci.RequestFinalizeBlock, votes abci.CommitInfo) {
	present := make(map[crypto.PublicKey]bool)
	for _, author := range block.Participants {
		present[block.Validators[author].Key] = true
	}
	var participants validatorSet
	for _, v := range before.next {
		vote := abci.VoteInfo{Validator: v.toABCI(), BlockIdFlag: cmtproto.BlockIDFlagAbsent}
		if present[v.Key] {
			vote.BlockIdFlag = cmtproto.BlockIDFlagCommit
			participants = append(participants, v)
		}
		votes.Votes = append(votes.Votes, vote)
	}
	if len(participants) == 0 {
		participants = before.next
	}
	request = abci.RequestFinalizeBlock{
		Hash:               block.Hash[:],
		Height:             int64(block.Height),
		Time:               block.Time,
		DecidedLastCommit:  before.votes,
		NextValidatorsHash: before.laterHash,
		ProposerAddress:    participants.draw(block.Height).address(),
	}
	for _, evidence := range block.Evidence {
		// Evidence names a round of this epoch, and no height. This block has the same validators.
		culprit := block.Validators[evidence.First.Author]
		request.Misbehavior = append(request.Misbehavior, abci.Misbehavior{
			Type:             abci.MisbehaviorType_DUPLICATE_VOTE,
			Validator:        Validator{culprit.Key, int64(culprit.Stake)}.toABCI(),
			Height:           request.Height,
			Time:             request.Time,
			TotalVotingPower: before.next.power(),
		})
	}
	return request, votes
}

// draw picks a validator to stand for the many proposers of a block. Applications reward it, so the
// odds follow power, and the block's content has no say.
func (s validatorSet) draw(height chain.Height) Validator {
	seed := crypto.Hash("odontoceti abci proposer", binary.BigEndian.AppendUint64(nil, uint64(height)))
	lot := int64(binary.BigEndian.Uint64(seed[:]) % uint64(s.power()))
	for ; lot >= s[0].Power; s = s[1:] {
		lot -= s[0].Power
	}
	return s[0]
}

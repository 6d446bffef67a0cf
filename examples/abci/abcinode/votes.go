package abcinode

import (
	"encoding/binary"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// Nobody votes on a chain block here, and no single validator proposes it. But applications need votes and a proposer,
// in order to reward and to jail. This file derives both from which validators took part in the block.

// absenceGrace is how long a validator of Version2 may take no part before it counts as absent. It is about the time of
// one of CometBFT's blocks. Blocks here can be so frequent that a distant validator has nothing in many of them.
const absenceGrace = 5 * time.Second

// settlingTime is how old an epoch must be before absence from its blocks counts. An epoch's first blocks have only the
// validators that were quickest, and any account can start a new epoch in every block.
const settlingTime = time.Second

// participantsOf returns those of a set that took part in a block.
func participantsOf(block *chain.Block, set validatorSet) (participants validatorSet) {
	present := make(map[crypto.PublicKey]bool)
	for _, author := range block.Participants {
		present[block.Validators[author].Key] = true
	}
	for _, m := range set {
		if key, ok := m.ed25519(); ok && present[key] {
			participants = append(participants, m)
		}
	}
	return participants
}

// countVotes sets the votes of the block of s, which are reported with the next. It needs the time of s.
func (o origin) countVotes(before, s *state, participants validatorSet) {
	present := participants.byAddress()
	seated := before.seated.byAddress()
	wasAway := make(map[string]time.Duration)
	for i, away := range before.away {
		wasAway[string(before.votes.Votes[i].Validator.Address)] = away
	}
	elapsed := min(s.time.Sub(before.time), absenceGrace).Truncate(time.Millisecond)
	if before.time.Sub(before.seatedAt) < settlingTime {
		elapsed = 0
	}
	for _, m := range before.next {
		_, tookPart := present[m.address]
		_, hasSeat := seated[m.address]
		excused := o.version == Version2 && hasSeat && wasAway[m.address] < absenceGrace
		vote := abci.VoteInfo{Validator: m.toABCI(), BlockIdFlag: cmtproto.BlockIDFlagAbsent}
		if tookPart || excused {
			vote.BlockIdFlag = cmtproto.BlockIDFlagCommit
		}
		s.votes.Votes = append(s.votes.Votes, vote)

		switch {
		case o.version == Version1:
		case tookPart:
			s.away = append(s.away, 0)
		default:
			s.away = append(s.away, min(wasAway[m.address]+elapsed, absenceGrace))
		}
	}
}

// draw picks one validator to stand for the many proposers of a block. Applications reward the proposer, so the odds
// are in proportion to power, and the content of the block cannot influence them.
func (s validatorSet) draw(height chain.Height) member {
	seed := crypto.Hash("odontoceti abci proposer", binary.BigEndian.AppendUint64(nil, uint64(height)))
	lot := int64(binary.BigEndian.Uint64(seed[:]) % uint64(s.power()))
	for ; lot >= s[0].power; s = s[1:] {
		lot -= s[0].power
	}
	return s[0]
}

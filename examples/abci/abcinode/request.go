package abcinode

import (
	"slices"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtversion "github.com/cometbft/cometbft/proto/tendermint/version"
	cmt "github.com/cometbft/cometbft/types"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// The hash of a block of Version2 depends on these. They are CometBFT's, but must not change with it.
const (
	blockProtocol  = 11
	blockPartBytes = 64 << 10
)

// A frame is a block in ABCI's terms, without its transactions and its hash.
type frame struct {
	request      abci.RequestFinalizeBlock
	participants validatorSet
	// header is nil with Version1.
	header *cmt.Header
}

func (o origin) frame(before *state, block *chain.Block) frame {
	f := frame{participants: participantsOf(block, before.next)}
	proposers := f.participants
	if len(proposers) == 0 {
		proposers = before.next
	}
	f.request = abci.RequestFinalizeBlock{
		Hash:               block.Hash[:],
		Height:             o.appHeight(block.Height),
		Time:               block.Time,
		DecidedLastCommit:  before.votes,
		NextValidatorsHash: before.laterHash,
		ProposerAddress:    []byte(proposers.draw(block.Height).address),
	}
	if o.version == Version2 {
		if !block.Time.After(before.time) { // The validators' clocks may trail the time of the genesis.
			f.request.Time = before.time.Add(time.Millisecond)
		}
		f.header = o.header(before, &f.request)
	}
	f.request.Misbehavior = misbehavior(before.next, block, &f.request)
	return f
}

// misbehavior converts a block's evidence. The evidence names a round and no height, so it is dated at the block that
// reports it, which has the same seated validators.
func misbehavior(validators validatorSet, block *chain.Block, request *abci.RequestFinalizeBlock) (list []abci.Misbehavior) {
	for _, evidence := range block.Evidence {
		accused := Validator{Key: block.Validators[evidence.First.Author].Key}.member()
		culprit, known := validators.byAddress()[accused.address]
		if !known { // It is a founder that InitChain has not chosen.
			continue
		}
		list = append(list, abci.Misbehavior{
			Type:             abci.MisbehaviorType_DUPLICATE_VOTE,
			Validator:        culprit.toABCI(),
			Height:           request.Height,
			Time:             request.Time,
			TotalVotingPower: validators.power(),
		})
	}
	return list
}

// header returns a block's header in CometBFT's form, without the hashes of the block's own content.
func (o origin) header(before *state, request *abci.RequestFinalizeBlock) *cmt.Header {
	return &cmt.Header{
		Version:            cmtversion.Consensus{Block: blockProtocol, App: before.params.Version.App},
		ChainID:            o.request.ChainId,
		Height:             request.Height,
		Time:               request.Time,
		LastBlockID:        before.id,
		ValidatorsHash:     before.next.hash(),
		NextValidatorsHash: request.NextValidatorsHash,
		ConsensusHash:      before.params.Hash(),
		AppHash:            before.AppHash,
		LastResultsHash:    before.ResultsHash[:],
		ProposerAddress:    request.ProposerAddress,
	}
}

// A proposal is a frame with some of the transactions that were ordered.
type proposal struct {
	request *abci.RequestFinalizeBlock
	// block is nil with Version1. Its last commit is empty, since no validator here signs CometBFT's votes.
	block *cmt.Block
}

// fill returns the proposal that has the transactions for which kept is 1. Each choice of transactions gets a different
// hash, because an application that executes proposals early looks its results up by that hash.
func (f frame) fill(txs [][]byte, kept []byte) proposal {
	p := proposal{request: new(f.request)}
	p.request.Txs = make([][]byte, 0, len(txs))
	for i, tx := range txs {
		if kept[i] == 1 {
			p.request.Txs = append(p.request.Txs, tx)
		}
	}
	switch {
	case f.header != nil:
		p.block = &cmt.Block{Header: *f.header, Data: cmt.Data{Txs: cmt.ToTxs(p.request.Txs)}, LastCommit: new(cmt.Commit)}
		p.request.Hash = p.block.Hash()
	case len(p.request.Txs) < len(txs):
		hash := crypto.Hash("odontoceti abci part", slices.Concat(f.request.Hash, kept))
		p.request.Hash = hash[:]
	}
	return p
}

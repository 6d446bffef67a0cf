package archive

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtstate "github.com/cometbft/cometbft/proto/tendermint/state"
	cmtstore "github.com/cometbft/cometbft/proto/tendermint/store"
	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/store"
	cmt "github.com/cometbft/cometbft/types"
	"github.com/cometbft/cometbft/version"
)

const (
	// keptAnyway is how many visible blocks are never pruned. Subscribers and rollbacks need the last few.
	keptAnyway = 100
	// maxPruned is how many blocks one Save prunes, so that a long backlog delays no block for long.
	maxPruned = 64
)

// Executed is a block together with its results.
type Executed struct {
	Block    *cmt.Block
	Parts    *cmt.PartSet
	Response *abci.ResponseFinalizeBlock
	// ResultsHash is the LastResultsHash of the next block.
	ResultsHash []byte
	// Validators are those of this block and of the next two, in CometBFT's order.
	Validators [3][]*cmt.Validator
	// Params are those of this block and of the next.
	Params [2]cmt.ConsensusParams
}

// A tip is the block that was last saved in this run. CometBFT stores validators and parameters only
// at the heights where they change, and the other heights point there.
type tip struct{ height, validatorsChanged, paramsChanged int64 }

// Save returns once the block is durable. It accepts any height. A height that is already stored replaces the blocks
// from there on, and a block that does not follow the stored ones starts the archive anew. If ctx ends, Save only stops
// waiting for the index, so that a node which is stopping can still finish its block.
func (a *Archive) Save(ctx context.Context, e Executed) error {
	a.letIndexGain(ctx)
	return a.change(func() error {
		if a.tip == (tip{}) || e.Block.Height != a.tip.height+1 {
			if err := a.betweenRounds(func() error { return a.makeRoom(&e.Block.Header) }); err != nil {
				return err
			}
		}
		return a.use(func() error { return a.write(e) })
	})
}

// change runs work as the only writer. An error from work stops the archive.
func (a *Archive) change(work func() error) error {
	a.saving.Lock()
	defer a.saving.Unlock()
	if !a.life.Ended() {
		a.life.Fail(guard(work))
	}
	return a.life.Err()
}

// write syncs each database once, and both at the same time. If a crash lets only one of the writes through, the
// application has not committed the block, and findStored does not count it.
func (a *Archive) write(e Executed) error {
	m, _ := a.look()
	height := e.Block.Height
	blocks, states := newDraft(a.blocks), newDraft(a.states)
	// CometBFT's store accepts only the block after its last one, so we tell it that its last is the one before ours.
	store.SaveBlockStoreStateBatch(&cmtstore.BlockStoreState{Base: m.stored.First, Height: m.stored.Last}, blocks.NewBatch())
	blockStore := store.NewBlockStore(blocks)
	blockStore.SaveBlock(e.Block, e.Parts, &cmt.Commit{Height: height})
	stateStore := sm.NewStore(states, sm.StoreOptions{})
	if err := a.writeState(stateStore, e); err != nil {
		return err
	}
	response, err := e.Response.Marshal()
	if err != nil {
		return err
	}
	states.put(resultsKey(height), response)
	if first := a.firstToKeep(m); m.stored.has(first - 1) {
		// CometBFT keeps old headers in order to verify evidence. We need none, so we tell it that all are too old for
		// that.
		late := sm.State{LastBlockHeight: height, LastBlockTime: e.Block.Time.Add(time.Hour)}
		_, _, err := blockStore.PruneBlocks(first, late)
		if err := errors.Join(err, stateStore.PruneStates(m.stored.First, first, first)); err != nil {
			return fmt.Errorf("pruning below block %d: %w", first, err)
		}
		a.move(func(m *marks) { m.stored.First = first })
	}
	other := make(chan error)
	go func() { other <- states.commit() }()
	if err := errors.Join(blocks.commit(), <-other); err != nil {
		return err
	}
	a.move(func(m *marks) { m.stored = Span{blockStore.Base(), height} })
	return nil
}

func (a *Archive) firstToKeep(m marks) int64 {
	first := min(m.retained, m.confirmed-keptAnyway+1, m.stored.First+maxPruned)
	if a.index != nil {
		first = min(first, m.indexed+1)
	}
	return first
}

// writeState stores the validators, the parameters, and the state from which CometBFT rolls back.
func (a *Archive) writeState(states sm.Store, e Executed) error {
	height := e.Block.Height
	if a.tip == (tip{}) {
		a.tip = tip{validatorsChanged: height + 1, paramsChanged: height}
		err := states.Bootstrap(sm.State{
			InitialHeight:                    a.config.InitialHeight,
			LastBlockHeight:                  height - 1,
			Validators:                       newSet(e.Validators[0]),
			NextValidators:                   newSet(e.Validators[1]),
			ConsensusParams:                  e.Params[0],
			LastHeightConsensusParamsChanged: height,
		})
		if err != nil {
			return err
		}
	}
	a.tip.height = height
	if !slices.EqualFunc(e.Validators[1], e.Validators[2], sameValidator) {
		a.tip.validatorsChanged = height + 2
	}
	if before := e.Params[0].ToProto(); !before.Equal(e.Params[1].ToProto()) {
		a.tip.paramsChanged = height + 1
	}
	return states.Save(sm.State{
		Version:                          cmtstate.Version{Consensus: e.Block.Version, Software: version.TMCoreSemVer},
		ChainID:                          e.Block.ChainID,
		InitialHeight:                    a.config.InitialHeight,
		LastBlockHeight:                  height,
		LastBlockID:                      cmt.BlockID{Hash: e.Block.Hash(), PartSetHeader: e.Parts.Header()},
		LastBlockTime:                    e.Block.Time,
		LastValidators:                   newSet(e.Validators[0]),
		Validators:                       newSet(e.Validators[1]),
		NextValidators:                   newSet(e.Validators[2]),
		LastHeightValidatorsChanged:      a.tip.validatorsChanged,
		ConsensusParams:                  e.Params[1],
		LastHeightConsensusParamsChanged: a.tip.paramsChanged,
		LastResultsHash:                  e.ResultsHash,
		AppHash:                          e.Response.AppHash,
	})
}

// newSet names a proposer only because CometBFT refuses to load a set without one. Readers never see that proposer.
func newSet(validators []*cmt.Validator) *cmt.ValidatorSet {
	return &cmt.ValidatorSet{Validators: validators, Proposer: validators[0]}
}

func sameValidator(a, b *cmt.Validator) bool {
	return a.VotingPower == b.VotingPower && bytes.Equal(a.Address, b.Address)
}

// resultsKey is CometBFT's key for a block's results. We write them directly, because CometBFT's store writes each
// response twice, and misreads a response that has no app hash.
func resultsKey(height int64) []byte { return fmt.Appendf(nil, "abciResponsesKey:%d", height) }

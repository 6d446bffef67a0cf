package archive

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	abci "github.com/cometbft/cometbft/abci/types"
	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/store"
	cmt "github.com/cometbft/cometbft/types"
)

// maxLoads is how many blocks are read for clients at once.
const maxLoads = 8

// ErrEmpty means that no block is visible.
var ErrEmpty = errors.New("the node has no signed block to show yet")

// check returns an error unless the height is in the span. The wording is CometBFT's, because clients match on it.
func (s Span) check(height int64) error {
	switch {
	case height <= 0:
		return fmt.Errorf("height must be greater than 0, but got %d", height)
	case height > s.Last:
		return fmt.Errorf("height %d must be less than or equal to the current blockchain height %d", height, s.Last)
	case height < s.First:
		return fmt.Errorf("height %d is not available, lowest height is %d", height, s.First)
	}
	return nil
}

// Decided returns the heights whose validators and parameters are known: the visible ones and the next.
func (a *Archive) Decided() Span {
	span := a.Visible()
	if span != (Span{}) {
		span.Last++
	}
	return span
}

// Meta returns the header, the ID and the size of a visible block.
func (a *Archive) Meta(height int64) (*cmt.BlockMeta, error) {
	return read(a.Visible, height, a.loadMeta)
}

// MetaByHash is [Archive.Meta], but returns nil if there is no such block.
func (a *Archive) MetaByHash(hash []byte) (meta *cmt.BlockMeta, err error) {
	visible := a.Visible()
	err = a.use(func() error {
		meta = store.NewBlockStore(a.blocks).LoadBlockMetaByHash(hash)
		return nil
	})
	// The hash of a block that was replaced still leads to its height.
	if meta == nil || !visible.has(meta.Header.Height) || !bytes.Equal(meta.BlockID.Hash, hash) {
		return nil, err
	}
	return meta, err
}

// Block returns a visible block.
func (a *Archive) Block(ctx context.Context, height int64) (block *cmt.Block, err error) {
	err = a.UseBlock(ctx, height, func(loaded *cmt.Block) { block = loaded })
	return block, err
}

// UseBlock is like [Archive.Block], for a caller whose work on the block is costly. That work counts toward maxLoads.
func (a *Archive) UseBlock(ctx context.Context, height int64, work func(*cmt.Block)) error {
	if err := a.loads.take(ctx); err != nil {
		return err
	}
	defer a.loads.yield()
	block, err := read(a.Visible, height, a.loadBlock)
	if err == nil {
		work(block)
	}
	return err
}

// Results returns the application's response to a visible block.
func (a *Archive) Results(ctx context.Context, height int64) (*abci.ResponseFinalizeBlock, error) {
	if err := a.loads.take(ctx); err != nil {
		return nil, err
	}
	defer a.loads.yield()
	return read(a.Visible, height, a.loadResults)
}

// Validators returns the validators of a decided height. They have no proposer's priority, since they do not take
// turns.
func (a *Archive) Validators(height int64) ([]*cmt.Validator, error) {
	set, err := read(a.Decided, height, a.loadValidators)
	if err != nil {
		return nil, err
	}
	for _, v := range set.Validators {
		v.ProposerPriority = 0
	}
	return set.Validators, nil
}

// Params returns the consensus parameters of a decided height.
func (a *Archive) Params(height int64) (*cmt.ConsensusParams, error) {
	return read(a.Decided, height, func(height int64) (params *cmt.ConsensusParams, err error) {
		err = a.use(func() error {
			if found, err := a.stateStore().LoadConsensusParams(height); err == nil {
				params = &found
			}
			return nil
		})
		return params, err
	})
}

// read checks the height both before and after load, because the block may be pruned in between.
func read[T any](span func() Span, height int64, load func(int64) (*T, error)) (*T, error) {
	if err := span().check(height); err != nil {
		return nil, err
	}
	found, err := load(height)
	if err == nil {
		err = span().check(height)
	}
	if err == nil && found == nil {
		err = fmt.Errorf("a record of block %d is missing from the node's databases", height)
	}
	return found, err
}

// use runs work while the stores are open. An error from work is taken for a failure of the disk, and stops the
// archive.
func (a *Archive) use(work func() error) error {
	a.files.RLock()
	defer a.files.RUnlock()
	if !a.life.Ended() {
		a.life.Fail(guard(work))
	}
	return a.life.Err()
}

func (a *Archive) stateStore() sm.Store { return sm.NewStore(a.states, sm.StoreOptions{}) }

// Each of the following returns nil for a record that is missing.

func (a *Archive) loadMeta(height int64) (meta *cmt.BlockMeta, err error) {
	err = a.use(func() error {
		meta = store.NewBlockStore(a.blocks).LoadBlockMeta(height)
		return nil
	})
	return meta, err
}

func (a *Archive) loadBlock(height int64) (block *cmt.Block, err error) {
	err = a.use(func() error {
		block = store.NewBlockStore(a.blocks).LoadBlock(height)
		return nil
	})
	return block, err
}

func (a *Archive) loadResults(height int64) (response *abci.ResponseFinalizeBlock, err error) {
	err = a.use(func() error {
		data, err := a.states.Get(resultsKey(height))
		if data == nil {
			return err
		}
		response = new(abci.ResponseFinalizeBlock)
		return response.Unmarshal(data)
	})
	return response, err
}

func (a *Archive) loadValidators(height int64) (set *cmt.ValidatorSet, err error) {
	err = a.use(func() error {
		// LoadValidators would compute the proposer's priority for up to 100,000 heights.
		fast, ok := a.stateStore().(interface {
			LoadValidatorsFast(int64) (*cmt.ValidatorSet, error)
		})
		if !ok {
			return errors.New("this version of CometBFT lacks LoadValidatorsFast")
		}
		if found, err := fast.LoadValidatorsFast(height); err == nil {
			set = found
		}
		return nil
	})
	return set, err
}

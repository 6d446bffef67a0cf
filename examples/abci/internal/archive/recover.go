package archive

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"

	"github.com/cometbft/cometbft/store"
	cmt "github.com/cometbft/cometbft/types"
)

const (
	blocksName = "blockstore"
	statesName = "state"
)

func (a *Archive) openStores() (err error) {
	a.blocks, err = a.openDatabase(blocksName, nil)
	if err == nil {
		a.states, err = a.openDatabase(statesName, nil)
	}
	return err
}

// findStored returns the heights that both databases have. After a crash or a rollback, either may have more.
func (a *Archive) findStored() (Span, error) {
	blocks := store.LoadBlockStoreState(a.blocks)
	state, err := a.stateStore().Load()
	if err != nil {
		return Span{}, err
	}
	stored := Span{blocks.Base, blocks.Height}.upTo(state.LastBlockHeight)
	for ; stored.has(stored.First); stored.First++ {
		if found, err := a.states.Has(resultsKey(stored.First)); found || err != nil {
			return stored, err
		}
	}
	return Span{}, nil
}

// Resume tells the archive the application's height and hashes at the start, before the first [Archive.Confirm]. It
// drops the stored block of that height if its results differ. That happens if the node had gone wrong in that very
// block, and the operator has since given the application healthy data.
func (a *Archive) Resume(height int64, appHash, resultsHash []byte) error {
	return a.change(func() error {
		return a.betweenRounds(func() error { return a.dropUnless(height, appHash, resultsHash) })
	})
}

// betweenRounds runs work that removes blocks. It waits for the current round of indexing, which counts on those
// blocks.
func (a *Archive) betweenRounds(work func() error) error {
	if a.index != nil {
		a.index.writing.Lock()
		defer a.index.writing.Unlock()
	}
	return work()
}

// dropUnless drops the blocks from a height on, unless the stored block of that height has the given results.
func (a *Archive) dropUnless(height int64, appHash, resultsHash []byte) error {
	if m, _ := a.look(); !m.stored.has(height) {
		return nil
	}
	response, err := a.loadResults(height)
	if err != nil {
		return err
	}
	if bytes.Equal(response.GetAppHash(), appHash) && bytes.Equal(cmt.NewResults(response.GetTxResults()).Hash(), resultsHash) {
		return nil
	}
	return a.dropFrom(height)
}

// makeRoom prepares the stores for a block. Afterwards they either are empty, or end with the block before this header.
func (a *Archive) makeRoom(next *cmt.Header) error {
	if err := a.dropFrom(next.Height); err != nil {
		return err
	}
	if err := a.dropUnless(next.Height-1, next.AppHash, next.LastResultsHash); err != nil {
		return err
	}
	m, _ := a.look()
	if m.stored == (Span{}) {
		return nil
	}
	last, err := a.loadMeta(m.stored.Last)
	if err != nil || last != nil && last.Header.Height == next.Height-1 && last.BlockID.Equals(next.LastBlockID) {
		return err
	}
	a.config.Logger.Warn("the application has skipped blocks, so the older ones are set aside in *.db.old, which may be deleted",
		"dir", a.config.Dir, "last", m.stored.Last, "next", next.Height)
	return a.setAside()
}

// dropFrom forgets the blocks from a height on. Their records stay until they are overwritten, so
// a replay of any length starts at once.
func (a *Archive) dropFrom(height int64) error {
	a.tip = tip{}
	before, _ := a.look()
	a.move(func(m *marks) {
		m.stored = m.stored.upTo(height - 1)
		m.confirmed = min(m.confirmed, height-1)
		m.indexed = min(m.indexed, height-1)
	})
	if before.indexed < height {
		return nil
	}
	return a.index.use(func() error { return a.index.commit(newDraft(a.index.db), height-1) })
}

// setAside moves the stores away and opens empty ones, since CometBFT's stores cannot have gaps. The index is kept.
func (a *Archive) setAside() error {
	a.files.Lock()
	defer a.files.Unlock()
	if err := a.life.Err(); err != nil {
		return err
	}
	a.move(func(m *marks) { m.stored = Span{} })
	err := errors.Join(a.blocks.close(), a.states.close())
	for _, name := range []string{blocksName, statesName} {
		path := filepath.Join(a.config.Dir, name+".db")
		if err == nil {
			err = os.RemoveAll(path + ".old")
		}
		if err == nil {
			err = os.Rename(path, path+".old")
		}
	}
	if err == nil {
		err = a.openStores()
	}
	a.life.Fail(err) // before a reader finds the stores closed
	return err
}

package archive

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"time"

	dbm "github.com/cometbft/cometbft-db"
	abci "github.com/cometbft/cometbft/abci/types"
	blockkv "github.com/cometbft/cometbft/state/indexer/block/kv"
	"github.com/cometbft/cometbft/state/txindex"
	txkv "github.com/cometbft/cometbft/state/txindex/kv"
	cmt "github.com/cometbft/cometbft/types"
)

const (
	// indexPause is how long the index waits for more blocks to share one sync. It does not wait if a reader needs
	// them.
	indexPause = 250 * time.Millisecond
	// maxRoundKeys limits a round of indexing, which is held in memory. The round ends with the block that reaches it.
	maxRoundKeys = 20_000
	// maxUnindexed is how many blocks the index may lack before new ones wait for it.
	maxUnindexed = 200
)

var (
	markKey = []byte(ownPrefix + "indexed")
	// blockPrefix is where CometBFT keeps the index of blocks.
	blockPrefix = []byte("block_events")
)

// eventsKey holds the events of a block as they were indexed, so that they can be erased.
func eventsKey(height int64) []byte { return fmt.Appendf(nil, "%sevents %d", ownPrefix, height) }

// An index is CometBFT's index, together with a mark: the height up to which it is correct. Any entries above the mark
// are left over from blocks that were dropped. Readers ignore them, and the next block of that height erases them.
type index struct {
	// writing is held from reading the marks until they are moved.
	writing sync.Mutex
	// open is held for reading to use db, and for writing to close it.
	open     sync.RWMutex
	db       *database
	searches slots
	// maxMatches is the constant of that name. Tests lower it.
	maxMatches int
}

func (x *index) use(work func() error) error {
	x.open.RLock()
	defer x.open.RUnlock()
	if x.db.DB == nil {
		return errClosed
	}
	return guard(work)
}

func (x *index) close() error {
	x.open.Lock()
	defer x.open.Unlock()
	return x.db.close()
}

func (x *index) mark() (int64, error) {
	text, err := x.db.Get(markKey)
	if text == nil {
		return 0, err
	}
	return strconv.ParseInt(string(text), 10, 64)
}

func (x *index) commit(d *draft, mark int64) error {
	d.put(markKey, strconv.AppendInt(nil, mark, 10))
	return d.commit()
}

// Indexing reports whether there is an index.
func (a *Archive) Indexing() bool { return a.index != nil }

// Lagging reports whether the index is far behind the blocks.
func (a *Archive) Lagging() bool {
	m, _ := a.look()
	return a.index != nil && m.unindexed() > 2*maxUnindexed
}

// Run indexes the confirmed blocks until ctx ends. It returns the first error of the disk, even if a different method
// has met that error.
func (a *Archive) Run(ctx context.Context) error {
	due := func(m marks) bool { return a.index != nil && m.unindexed() > 0 }
	urgent := func(m marks) bool { return m.wanted > m.indexed || m.unindexed() > maxUnindexed/2 }
	for a.await(ctx, due) == nil && ctx.Err() == nil && !a.life.Ended() {
		pause, cancel := context.WithTimeout(ctx, indexPause)
		_ = a.await(pause, urgent)
		cancel()
		m, _ := a.look()
		a.want(m.visible().Last) // so that there is no pause between the rounds that these need
		a.life.Fail(a.indexRound())
	}
	return a.life.Failure()
}

func (a *Archive) want(height int64) {
	a.move(func(m *marks) { m.wanted = max(m.wanted, height) })
}

// letIndexGain delays a new block while the index is far behind, but only until the index has come a little closer. So
// the gap shrinks, and yet a node that has a whole index to build still takes part in the chain.
func (a *Archive) letIndexGain(ctx context.Context) {
	if start, _ := a.look(); a.index != nil {
		_ = a.await(ctx, func(m marks) bool { return m.unindexed() <= maxUnindexed || m.indexed > start.indexed+1 })
	}
}

// indexRound indexes some blocks in one atomic write.
func (a *Archive) indexRound() error {
	x := a.index
	x.writing.Lock()
	defer x.writing.Unlock()
	return x.use(func() error {
		m, _ := a.look()
		visible := m.visible()
		height := max(m.indexed, visible.First-1)
		d := newDraft(x.db)
		for height < visible.Last && len(d.writes) < maxRoundKeys {
			height++
			if err := a.indexBlock(d, height); err != nil {
				return fmt.Errorf("indexing block %d: %w", height, err)
			}
		}
		if err := x.commit(d, height); err != nil {
			return err
		}
		a.move(func(m *marks) { m.indexed = height })
		return nil
	})
}

func (a *Archive) indexBlock(d *draft, height int64) error {
	block, err := read(a.Visible, height, a.loadBlock)
	if err != nil {
		return err
	}
	response, err := read(a.Visible, height, a.loadResults)
	if err != nil {
		return err
	}
	if err := eraseBlock(d, height); err != nil {
		return err
	}
	for i, tx := range block.Txs {
		result := abci.TxResult{Height: height, Index: uint32(i), Tx: tx, Result: *response.TxResults[i]}
		if err := indexTx(d, &result); err != nil {
			return err
		}
	}
	events, err := (&abci.ResponseFinalizeBlock{Events: response.Events}).Marshal()
	if err != nil {
		return err
	}
	d.put(eventsKey(height), events)
	return writeEvents(d, height, response.Events)
}

// indexTx keeps one result for each hash. A faulty validator can put a copy of any transaction into
// a block, so a success is never replaced, and a failure only by a success.
func indexTx(d *draft, result *abci.TxResult) error {
	old, err := txkv.NewTxIndex(d).Get(cmt.Tx(result.Tx).Hash())
	if err != nil {
		return err
	}
	if old != nil {
		dropped := old.Height > result.Height
		if !dropped && (old.Result.IsOK() || result.Result.IsErr()) {
			return nil
		}
		if err := writeTx(eraser{d}, old); err != nil {
			return err
		}
	}
	return writeTx(d, result)
}

// eraseBlock removes what an earlier block of the height has left.
func eraseBlock(d *draft, height int64) error {
	data, err := d.Get(eventsKey(height))
	if data == nil {
		return err
	}
	var old abci.ResponseFinalizeBlock
	if err := old.Unmarshal(data); err != nil {
		return err
	}
	if err := writeEvents(eraser{d}, height, old.Events); err != nil {
		return err
	}
	hashes, err := dbm.IteratePrefix(d, fmt.Appendf(nil, "%s/%d/", cmt.TxHeightKey, height))
	if err != nil {
		return err
	}
	for ; hashes.Valid() && err == nil; hashes.Next() {
		var result *abci.TxResult
		result, err = txkv.NewTxIndex(d).Get(hashes.Value())
		if result != nil && result.Height == height {
			err = writeTx(eraser{d}, result)
		}
	}
	return errors.Join(err, hashes.Error(), hashes.Close())
}

// writeTx and writeEvents use a new indexer each time. An indexer numbers the events that it has seen and puts the
// numbers into keys, and an eraser must later be given the same keys.
func writeTx(db dbm.DB, result *abci.TxResult) error {
	allowed := *result
	allowed.Result.Events = without(result.Result.Events, cmt.TxHashKey, cmt.TxHeightKey)
	return txkv.NewTxIndex(db).AddBatch(&txindex.Batch{Ops: []*abci.TxResult{&allowed}})
}

func writeEvents(db dbm.DB, height int64, events []abci.Event) error {
	return blockkv.New(dbm.NewPrefixDB(db, blockPrefix)).Index(cmt.EventDataNewBlockEvents{
		Height: height,
		Events: without(events, cmt.BlockHeightKey),
	})
}

// without leaves out the attributes with reserved names. CometBFT's indexers fail on them, and
// an account may be able to choose names, through a contract.
func without(events []abci.Event, reserved ...string) []abci.Event {
	events = slices.Clone(events)
	for i, event := range events {
		isReserved := func(a abci.EventAttribute) bool { return slices.Contains(reserved, event.Type+"."+a.Key) }
		if slices.ContainsFunc(event.Attributes, isReserved) {
			events[i].Attributes = slices.DeleteFunc(slices.Clone(event.Attributes), isReserved)
		}
	}
	return events
}

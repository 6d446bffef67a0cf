package archive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	dbm "github.com/cometbft/cometbft-db"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/tmhash"
	"github.com/cometbft/cometbft/libs/log"
	"github.com/cometbft/cometbft/libs/pubsub/query"
	"github.com/cometbft/cometbft/libs/pubsub/query/syntax"
	blockkv "github.com/cometbft/cometbft/state/indexer/block/kv"
	txkv "github.com/cometbft/cometbft/state/txindex/kv"
	cmt "github.com/cometbft/cometbft/types"
)

const (
	// maxSearches is how many searches run at once.
	maxSearches = 2
	// maxMatches is how many entries of the index one condition may match. Each takes memory.
	maxMatches = 200_000
)

// These errors have CometBFT's wording, because clients match on it.
var (
	errNoTxIndex    = errors.New("transaction indexing is disabled")
	errNoBlockIndex = errors.New("block indexing is disabled")
)

var errTooBroad = fmt.Errorf("a condition of the query matches more than %d events; add a range of heights", maxMatches)

// A Match is a transaction that a search has found.
type Match struct {
	Height int64
	Index  uint32
	Hash   []byte
	// Size is that of the transaction with its result.
	Size int
}

// Tx returns the result of a transaction, or nil if there is none.
func (a *Archive) Tx(ctx context.Context, hash []byte) (result *abci.TxResult, err error) {
	if a.index == nil {
		return nil, errNoTxIndex
	}
	if len(hash) != tmhash.Size { // any other key holds something else
		return nil, nil
	}
	result, err = a.IndexedTx(hash)
	if err != nil || result != nil && result.Result.IsOK() { // no later block can change a success
		return result, err
	}
	if _, err := a.awaitIndex(ctx); err != nil {
		return nil, err
	}
	return a.IndexedTx(hash)
}

// IndexedTx is [Archive.Tx] for the hash of a [Match]. It does not wait for the index.
func (a *Archive) IndexedTx(hash []byte) (result *abci.TxResult, err error) {
	err = a.index.use(func() error {
		result, err = txkv.NewTxIndex(a.index.db).Get(hash)
		return err
	})
	if m, _ := a.look(); result == nil || result.Height > min(m.indexed, m.confirmed) {
		return nil, err
	}
	return result, nil
}

// SearchTxs returns the transactions that match, oldest first. It works until ctx ends, and then fails.
func (a *Archive) SearchTxs(ctx context.Context, q *query.Query) (matches []Match, err error) {
	if a.index == nil {
		return nil, errNoTxIndex
	}
	err = a.search(ctx, q, func(db dbm.DB, last int64) error {
		found := collector{db, make(map[string]Match)}
		indexer := txkv.NewTxIndex(found)
		indexer.SetLogger(log.NewNopLogger())
		_, err := indexer.Search(ctx, q)
		for _, match := range found.matches {
			if match.Height <= last {
				matches = append(matches, match)
			}
		}
		return err
	})
	slices.SortFunc(matches, func(a, b Match) int {
		return cmp.Or(cmp.Compare(a.Height, b.Height), cmp.Compare(a.Index, b.Index))
	})
	return matches, err
}

// SearchBlocks is [Archive.SearchTxs] for the heights of visible blocks.
func (a *Archive) SearchBlocks(ctx context.Context, q *query.Query) (heights []int64, err error) {
	if a.index == nil {
		return nil, errNoBlockIndex
	}
	err = a.search(ctx, q, func(db dbm.DB, last int64) error {
		indexer := blockkv.New(dbm.NewPrefixDB(db, blockPrefix))
		indexer.SetLogger(log.NewNopLogger())
		found, err := indexer.Search(ctx, q)
		visible := a.Visible().upTo(last)
		heights = slices.DeleteFunc(found, func(height int64) bool { return !visible.has(height) })
		return err
	})
	return heights, err
}

// awaitIndex waits until the index has the blocks that are visible now, and returns the last of them.
func (a *Archive) awaitIndex(ctx context.Context) (int64, error) {
	last := a.Visible().Last
	if last == 0 {
		return 0, ErrEmpty // "not found" would tell a client that its transaction was never executed
	}
	a.want(last)
	if err := a.await(ctx, func(m marks) bool { return m.indexed >= last }); err != nil {
		return 0, fmt.Errorf("the index has not reached block %d yet: %w", last, err)
	}
	return last, nil
}

// search runs find within the limits on searches. It fails if ctx ends, although CometBFT then returns a part of the
// matches and no error.
func (a *Archive) search(ctx context.Context, q *query.Query, find func(db dbm.DB, last int64) error) error {
	last, err := a.awaitIndex(ctx)
	if err != nil {
		return err
	}
	// Wallets poll with a search for a hash. That is one read, and need not queue.
	if c := q.Syntax(); len(c) != 1 || c[0].Tag != cmt.TxHashKey || c[0].Op != syntax.TEq {
		if err := a.index.searches.take(ctx); err != nil {
			return err
		}
		defer a.index.searches.yield()
	}
	db := &bounded{DB: a.index.db, ctx: ctx, archive: a}
	err = a.index.use(func() error { return find(db, last) })
	return cmp.Or(db.err(), err)
}

// bounded is the index as one search sees it. Its iterators end early if the search reaches a limit.
type bounded struct {
	dbm.DB
	ctx      context.Context
	archive  *Archive
	tooBroad bool
}

func (b *bounded) err() error {
	switch {
	case b.tooBroad:
		return errTooBroad
	case b.ctx.Err() != nil:
		return fmt.Errorf("the search takes too long; narrow the query: %w", b.ctx.Err())
	}
	return b.archive.life.Err()
}

func (b *bounded) Get(key []byte) ([]byte, error) {
	if err := b.err(); err != nil {
		return nil, err
	}
	return b.DB.Get(key)
}

func (b *bounded) Iterator(start, end []byte) (dbm.Iterator, error) {
	entries, err := b.DB.Iterator(start, end)
	return &boundedIterator{Iterator: entries, search: b}, err
}

type boundedIterator struct {
	dbm.Iterator
	search  *bounded
	matches int
	// matched is set once the entry is counted. CometBFT reads the value only of an entry that matches.
	matched, ended bool
}

func (i *boundedIterator) Valid() bool { return !i.ended && i.Iterator.Valid() }

func (i *boundedIterator) Next() {
	i.Iterator.Next()
	i.matched = false
	i.ended = i.search.err() != nil
}

func (i *boundedIterator) Value() []byte {
	if !i.matched {
		i.matched = true
		i.matches++
	}
	if i.matches > i.search.archive.index.maxMatches {
		i.search.tooBroad = true
	}
	return i.Iterator.Value()
}

func (i *boundedIterator) Close() error {
	i.search.archive.life.Fail(i.Error())
	return i.Iterator.Close()
}

// A collector notes each transaction that CometBFT loads during a search, but hands none of them over. Otherwise
// CometBFT would hold all the matching transactions in memory before we could pick a page.
type collector struct {
	dbm.DB
	matches map[string]Match
}

func (c collector) Get(hash []byte) ([]byte, error) {
	if _, known := c.matches[string(hash)]; known || len(hash) != tmhash.Size {
		return nil, nil
	}
	data, err := c.DB.Get(hash)
	if data == nil {
		return nil, err
	}
	var result abci.TxResult
	err = result.Unmarshal(data)
	c.matches[string(hash)] = Match{result.Height, result.Index, hash, len(data)}
	return nil, err
}

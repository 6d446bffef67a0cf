package archive_test

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"testing"

	dbm "github.com/cometbft/cometbft-db"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/libs/pubsub/query"
	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/store"
	cmt "github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/archive"
)

// A node is an archive that can be restarted, on a disk that can fail.
type node struct {
	*archive.Archive
	t      testing.TB
	config archive.Config
	disks  map[string]*disk
	// stop closes the archive, and returns what Run has.
	stop func() error
}

func newNode(t testing.TB, initialHeight int64) *node {
	n := &node{t: t, stop: func() error { return nil }}
	n.config = archive.Config{Dir: t.TempDir(), Chain: "test/1", InitialHeight: initialHeight, Logger: slog.New(slog.DiscardHandler)}
	t.Cleanup(func() { _ = n.stop() })
	return n
}

// open starts no indexer.
func (n *node) open() *node {
	_ = n.stop()
	a, err := archive.Open(n.config)
	require.NoError(n.t, err)
	n.Archive, n.stop, n.disks = a, a.Close, make(map[string]*disk)
	if !n.config.NoIndex {
		a.WrapDatabases(func(name string, db dbm.DB) dbm.DB {
			n.disks[name] = &disk{DB: db}
			return n.disks[name]
		})
	}
	return n
}

func (n *node) run() *node {
	ctx, cancel := context.WithCancel(context.Background())
	a, done := n.Archive, make(chan struct{})
	var err error
	go func() {
		defer close(done)
		err = a.Run(ctx)
	}()
	n.stop = func() error {
		cancel()
		<-done
		return errors.Join(err, a.Close())
	}
	return n
}

func (n *node) restart() *node { return n.open().run() }

// commit saves and confirms blocks.
func (n *node) commit(blocks ...archive.Executed) {
	for _, e := range blocks {
		require.NoError(n.t, n.Save(n.t.Context(), e))
		n.Confirm(e.Block.Height)
	}
}

// holds checks all that can be read of some blocks.
func (n *node) holds(blocks ...archive.Executed) {
	for _, e := range blocks {
		height := e.Block.Height
		block, err := n.Block(n.t.Context(), height)
		require.NoError(n.t, err)
		require.Equal(n.t, e.Block.Hash(), block.Hash())
		meta, err := n.MetaByHash(block.Hash())
		require.NoError(n.t, err)
		require.Equal(n.t, height, meta.Header.Height)
		results, err := n.Results(n.t.Context(), height)
		require.NoError(n.t, err)
		require.Equal(n.t, e.Response, results)
		for i := range 2 {
			validators, err := n.Validators(height + int64(i))
			require.NoError(n.t, err)
			require.Equal(n.t, e.Validators[i], validators, "at %d", height)
			params, err := n.Params(height + int64(i))
			require.NoError(n.t, err)
			require.Equal(n.t, e.Params[i], *params, "at %d", height)
		}
	}
}

func (n *node) tx(tx string) *abci.TxResult {
	result, err := n.Tx(n.t.Context(), cmt.Tx(tx).Hash())
	require.NoError(n.t, err)
	return result
}

// txHeights and blockHeights return the height of each match.
func (n *node) txHeights(text string) (heights []int64) {
	matches, err := n.SearchTxs(n.t.Context(), query.MustCompile(text))
	require.NoError(n.t, err)
	for _, match := range matches {
		heights = append(heights, match.Height)
	}
	return heights
}

func (n *node) blockHeights(text string) []int64 {
	heights, err := n.SearchBlocks(n.t.Context(), query.MustCompile(text))
	require.NoError(n.t, err)
	return heights
}

// offline stops the node, and opens its stores as CometBFT's commands do.
func (n *node) offline(work func(*store.BlockStore, sm.Store)) {
	_ = n.stop()
	blocks, err := dbm.NewDB("blockstore", dbm.GoLevelDBBackend, n.config.Dir)
	require.NoError(n.t, err)
	states, err := dbm.NewDB("state", dbm.GoLevelDBBackend, n.config.Dir)
	require.NoError(n.t, err)
	work(store.NewBlockStore(blocks), sm.NewStore(states, sm.StoreOptions{}))
	require.NoError(n.t, errors.Join(blocks.Close(), states.Close()))
}

func (n *node) rollBack(hard bool, to archive.Executed) {
	n.offline(func(blocks *store.BlockStore, states sm.Store) {
		height, appHash, err := sm.Rollback(blocks, states, hard)
		require.NoError(n.t, err)
		require.Equal(n.t, to.Block.Height, height)
		require.Equal(n.t, to.Response.AppHash, appHash)
	})
}

var errDisk = errors.New("the disk has failed")

// A disk counts its writes, and fails once it is broken.
type disk struct {
	dbm.DB
	syncs, unsynced       atomic.Int64
	noWriting, noReading  atomic.Bool
	iterating, mayIterate chan struct{}
}

func (d *disk) Get(key []byte) ([]byte, error) {
	if d.noReading.Load() {
		return nil, errDisk
	}
	return d.DB.Get(key)
}

func (d *disk) Iterator(start, end []byte) (dbm.Iterator, error) {
	if d.iterating != nil {
		d.iterating <- struct{}{}
		<-d.mayIterate
	}
	return d.DB.Iterator(start, end)
}

func (d *disk) Set(key, value []byte) error {
	d.unsynced.Add(1)
	return d.DB.Set(key, value)
}

func (d *disk) SetSync(key, value []byte) error {
	d.syncs.Add(1)
	return d.DB.SetSync(key, value)
}

func (d *disk) NewBatch() dbm.Batch { return diskBatch{d.DB.NewBatch(), d} }

type diskBatch struct {
	dbm.Batch
	disk *disk
}

func (b diskBatch) Write() error {
	b.disk.unsynced.Add(1)
	return b.Batch.Write()
}

func (b diskBatch) WriteSync() error {
	if b.disk.noWriting.Load() {
		return errDisk
	}
	b.disk.syncs.Add(1)
	return b.Batch.WriteSync()
}

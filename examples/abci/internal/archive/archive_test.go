package archive_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"

	dbm "github.com/cometbft/cometbft-db"
	"github.com/cometbft/cometbft/libs/pubsub/query"
	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/store"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/archive"
	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/archive/archivetest"
)

// grow returns blocks of one transaction each, some of which change the validators or the parameters.
func grow(c *archivetest.Chain, count int) (blocks []archive.Executed) {
	for range count {
		if c.Height%5 == 2 {
			c.Validators = archivetest.Validators(1 + int(c.Height%4))
		}
		if c.Height%7 == 3 {
			c.Params.Block.MaxGas = c.Height
		}
		blocks = append(blocks, c.Next(fmt.Sprint("ann:", c.Height+1)))
	}
	return blocks
}

func TestOnlyConfirmedBlocksAreVisible(t *testing.T) {
	t.Parallel()
	n := newNode(t, 1).restart()
	blocks := grow(archivetest.New(1), 2)
	_, err := n.Tx(t.Context(), blocks[0].Block.Txs[0].Hash())
	require.ErrorIs(t, err, archive.ErrEmpty)
	n.commit(blocks[0])
	require.NoError(t, n.Save(t.Context(), blocks[1]))

	_, err = n.Block(t.Context(), 2)
	require.EqualError(t, err, "height 2 must be less than or equal to the current blockchain height 1")
	_, err = n.Results(t.Context(), 2)
	require.Error(t, err)
	_, err = n.Params(3)
	require.Error(t, err)
	meta, err := n.MetaByHash(blocks[1].Block.Hash())
	require.NoError(t, err)
	require.Nil(t, meta)
	require.Nil(t, n.tx("ann:2"))
	require.Equal(t, []int64{1}, n.txHeights("pay.from = 'ann'"))

	n.Confirm(3) // The application has come there by a snapshot, so block 2 may be wrong.
	require.Equal(t, archive.Span{First: 1, Last: 1}, n.Visible())
	n.Confirm(2)
	n.holds(blocks...)
	require.Equal(t, []int64{1, 2}, n.txHeights("pay.from = 'ann'"))
}

func TestABlockCostsOneSyncOfEachStore(t *testing.T) {
	t.Parallel()
	n := newNode(t, 1).open()
	c := archivetest.New(1)
	blocks := append(grow(c, 3), c.Next("ann:"+strings.Repeat("x", 1<<20))) // CometBFT writes a large one in pieces.
	blocks[3].Response.AppHash = nil                                        // It would misread that.
	n.commit(blocks...)
	for _, name := range []string{"blockstore", "state"} {
		require.EqualValues(t, 4, n.disks[name].syncs.Load())
		require.Zero(t, n.disks[name].unsynced.Load())
	}
	n.holds(blocks...)
	n.offline(func(_ *store.BlockStore, states sm.Store) {
		response, err := states.LoadFinalizeBlockResponse(2)
		require.NoError(t, err)
		require.Equal(t, blocks[1].Response, response)
	})
}

func TestCometBFTRollsItBack(t *testing.T) {
	t.Parallel()
	for _, initialHeight := range []int64{1, 99_995} { // CometBFT stores the validators anew at 100,000.
		n := newNode(t, initialHeight).restart()
		blocks := grow(archivetest.New(initialHeight), 12)
		n.commit(blocks...)
		n.rollBack(false, blocks[10])
		n.rollBack(false, blocks[10]) // as under CometBFT, the block is still there
		for i := 10; i >= 0; i-- {
			n.rollBack(true, blocks[i])
		}
		n.restart().commit(blocks[1:]...)
		n.holds(blocks...)
		n.rollBack(true, blocks[10])
	}
}

func TestACrashBetweenTheWritesLosesNoCommittedBlock(t *testing.T) {
	t.Parallel()
	for _, lost := range []string{"blockstore", "state"} {
		for _, crash := range []int{0, 4} {
			n := newNode(t, 1).restart()
			blocks := grow(archivetest.New(1), 6)
			n.commit(blocks[:crash]...)
			n.disks[lost].noWriting.Store(true)
			require.ErrorIs(t, n.Save(t.Context(), blocks[crash]), errDisk)
			n.disks[lost].noWriting.Store(false)
			require.ErrorIs(t, n.Save(t.Context(), blocks[crash]), errDisk, "it never goes on")
			require.ErrorIs(t, n.stop(), errDisk)

			n.restart().Confirm(int64(crash))
			n.holds(blocks[:crash]...)
			n.commit(blocks[crash:]...)
			n.holds(blocks...)
			require.Len(t, n.txHeights("pay.from = 'ann'"), 6)
			n.rollBack(false, blocks[4])
		}
	}
}

func TestAFailureToReadEndsIt(t *testing.T) {
	t.Parallel()
	n := newNode(t, 1).open()
	n.commit(grow(archivetest.New(1), 1)...)
	n.disks["state"].noReading.Store(true)
	_, err := n.Validators(1) // CometBFT says only that there are none.
	require.ErrorIs(t, err, errDisk)
	require.ErrorIs(t, n.Run(t.Context()), errDisk)
}

func TestAHeightThatComesAgainReplacesTheOldOne(t *testing.T) {
	t.Parallel()
	n := newNode(t, 1).restart()
	c := archivetest.New(1)
	common := grow(c, 3)
	mended := *c
	c.Salt, mended.Salt = "old", "new"
	old := []archive.Executed{c.Next("bob:1", "gone:1"), c.Next("bob:2"), c.Next("gone:2")}
	n.commit(append(common, old...)...)
	require.Equal(t, []int64{4, 4, 5, 6}, n.txHeights("pay.salt = 'old'"))
	n.rollBack(true, old[1]) // which removes block 6 behind the back of the index

	fresh := []archive.Executed{mended.Next("bob:2"), mended.Next("bob:1"), mended.Next()}
	n.restart().commit(fresh[0])
	require.Equal(t, archive.Span{First: 1, Last: 4}, n.Visible())
	require.Nil(t, n.tx("gone:2"))
	n.restart().commit(fresh[1:]...)
	n.holds(append(common, fresh...)...)
	require.Empty(t, n.txHeights("pay.salt = 'old'"))
	require.Empty(t, n.blockHeights("begin.salt = 'old'"))
	require.Equal(t, []int64{4, 5, 6}, n.blockHeights("begin.salt = 'new'"))
	require.Equal(t, []int64{4, 5}, n.txHeights("tx.height > 3"))
	require.Nil(t, n.tx("gone:1"))
	require.EqualValues(t, 4, n.tx("bob:2").Height)
	meta, err := n.MetaByHash(old[0].Block.Hash())
	require.NoError(t, err)
	require.Nil(t, meta)
}

func TestItStartsAnewAfterAGap(t *testing.T) {
	t.Parallel()
	n := newNode(t, 1).restart()
	blocks := grow(archivetest.New(1), 20)
	n.commit(blocks[:3]...)
	require.NotNil(t, n.tx("ann:3"))
	n.commit(blocks[8:10]...)
	n.restart().commit(blocks[15:]...)
	require.Equal(t, archive.Span{First: 16, Last: 20}, n.Visible())
	n.holds(blocks[15:]...)
	_, err := n.Meta(3)
	require.EqualError(t, err, "height 3 is not available, lowest height is 16")
	require.NotNil(t, n.tx("ann:3"))
	require.NotNil(t, n.tx("ann:20"))
	require.DirExists(t, filepath.Join(n.config.Dir, "blockstore.db.old"))
	n.rollBack(true, blocks[18])

	n.restart().commit(blocks...) // The application was reset, and the blocks could be had.
	n.holds(blocks...)
	require.Len(t, n.txHeights("pay.from = 'ann'"), 20)
}

func TestAWrongBlockIsNotShownWhenASoundApplicationReplacesItsOwn(t *testing.T) {
	t.Parallel()
	sound := archivetest.New(1)
	common := grow(sound, 2)
	faulty := *sound
	faulty.Salt = "wrong"
	wrong, right, next := faulty.Next("bob:1"), sound.Next("bob:1"), sound.Next()
	for _, idle := range []bool{true, false} {
		n := newNode(t, 1).restart()
		n.commit(common...)
		require.NoError(t, n.Save(t.Context(), wrong))
		n.restart()
		if idle {
			require.NoError(t, n.Resume(3, right.Response.AppHash, right.ResultsHash))
			n.Confirm(3)
			require.Less(t, n.Visible().Last, int64(3))
		}
		n.commit(next)
		require.Equal(t, archive.Span{First: 4, Last: 4}, n.Visible())
		require.Nil(t, n.tx("bob:1"))
	}
}

func TestItPrunes(t *testing.T) {
	t.Parallel()
	n := newNode(t, 1).open()
	blocks := grow(archivetest.New(1), archive.KeptAnyway+90)
	end := len(blocks)
	n.Retain(80)
	n.commit(blocks[:end-4]...)
	require.EqualValues(t, 1, n.Visible().First, "nothing is pruned before it is indexed")
	require.NoError(t, n.IndexRound())
	n.commit(blocks[end-4])
	require.EqualValues(t, 65, n.Visible().First, "a backlog is pruned in steps")

	n.disks["blockstore"].noWriting.Store(true) // Only the results are pruned.
	require.Error(t, n.Save(t.Context(), blocks[end-3]))
	n.restart().commit(blocks[end-3])
	require.EqualValues(t, 80, n.Visible().First)

	n.Retain(int64(end))
	n.commit(blocks[end-2:]...)
	require.EqualValues(t, 90, n.Visible().First)
	n.holds(blocks[89:]...)
	require.NotNil(t, n.tx("ann:1"))
	n.offline(func(stored *store.BlockStore, states sm.Store) {
		for _, height := range []int64{1, 64, 89} {
			require.Nil(t, stored.LoadBlockMeta(height))
			require.Nil(t, stored.LoadBlockPart(height, 0))
			_, err := states.LoadFinalizeBlockResponse(height)
			require.Error(t, err)
		}
	})
	n.rollBack(true, blocks[end-2])
}

func TestAnyOrderOfRestartsAndRollbacksLeavesTheBlocks(t *testing.T) {
	t.Parallel()
	blocks := grow(archivetest.New(7), 60)
	for seed := range uint64(3) {
		random := rand.New(rand.NewPCG(seed, 0))
		n := newNode(t, 7).restart()
		for applied := 0; applied < len(blocks); {
			end := min(len(blocks), applied+2+random.IntN(10))
			n.commit(blocks[applied:end]...)
			n.holds(blocks[:end]...)
			require.Len(t, n.txHeights("pay.from = 'ann'"), end)
			applied = end
			switch random.IntN(3) {
			case 0:
				applied--
				n.rollBack(random.IntN(2) == 0, blocks[applied-1])
			case 1:
				applied = max(0, applied-random.IntN(6)) // an earlier backup of the application
			}
			n.restart()
		}
	}
}

func TestReadersMeetPruningAGapAndTheEnd(t *testing.T) {
	t.Parallel()
	n := newNode(t, 1).restart()
	blocks := grow(archivetest.New(1), archive.KeptAnyway+60)
	n.commit(blocks[:archive.KeptAnyway]...)
	var readers sync.WaitGroup
	for _, read := range []func(height int64) error{
		func(height int64) error { _, err := n.Block(t.Context(), height); return err },
		func(height int64) error { _, err := n.Validators(height); return err },
		func(height int64) error {
			_, err := n.SearchTxs(t.Context(), query.MustCompile(fmt.Sprint("tx.height = ", height)))
			return err
		},
	} {
		readers.Go(func() {
			for {
				err := read(max(1, n.Visible().First))
				if err != nil && (strings.Contains(err.Error(), "the node has stopped") ||
					!assert.Regexp(t, "is not available|must be less than|no signed block", err.Error())) {
					return
				}
				runtime.Gosched()
			}
		})
	}
	n.Retain(math.MaxInt64)
	n.commit(blocks[archive.KeptAnyway : archive.KeptAnyway+40]...)
	n.commit(blocks[archive.KeptAnyway+50:]...)
	require.NoError(t, n.stop())
	readers.Wait()
}

func TestItRefusesOtherStores(t *testing.T) {
	t.Parallel()
	n := newNode(t, 1).restart()
	_, err := archive.Open(n.config)
	require.ErrorContains(t, err, "in use by no other process")
	require.NoError(t, n.stop())
	n.config.Chain = "test/2"
	_, err = archive.Open(n.config)
	require.ErrorContains(t, err, `blockstore.db: it is of the chain "test/1", not of "test/2"`)

	for _, name := range []string{"blockstore", "state", "tx_index"} {
		n := newNode(t, 1)
		db, err := dbm.NewGoLevelDB(name, n.config.Dir)
		require.NoError(t, err)
		require.NoError(t, db.Set([]byte("key"), []byte("value")))
		require.NoError(t, db.Close())
		_, err = archive.Open(n.config)
		require.ErrorContains(t, err, name+".db: CometBFT itself has written it")
	}
}

// BenchmarkSave measures what the archive adds to a block, while the index is built beside it.
func BenchmarkSave(b *testing.B) {
	for _, count := range []int{0, 1, 1000} {
		b.Run(fmt.Sprint(count, " transactions"), func(b *testing.B) {
			n := newNode(b, 1).restart()
			c := archivetest.New(1)
			c.Validators = archivetest.Validators(6)
			txs := make([]string, count)
			for b.Loop() {
				b.StopTimer()
				for i := range txs {
					txs[i] = fmt.Sprintf("%d:%0300d", i, c.Height)
				}
				e := c.Next(txs...)
				b.StartTimer()
				n.commit(e)
			}
		})
	}
}

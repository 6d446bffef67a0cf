package archive_test

import (
	"context"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cometbft/cometbft/libs/pubsub/query"
	cmt "github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/archive"
	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/archive/archivetest"
)

func TestACopyNeverHidesASuccess(t *testing.T) {
	t.Parallel()
	for _, together := range []bool{true, false} {
		n := newNode(t, 1).open()
		c := archivetest.New(1)
		for _, fails := range []bool{true, true, false, true, false} {
			c.Fail = fails
			n.commit(c.Next("ann:1", "ann:1"))
			if !together {
				require.NoError(t, n.IndexRound())
				want := int64(1)
				if c.Height >= 3 {
					want = 3
				}
				require.Equal(t, want, n.tx("ann:1").Height)
			}
		}
		n.run()
		require.EqualValues(t, 3, n.tx("ann:1").Height)
		require.Zero(t, n.tx("ann:1").Index)
		require.Equal(t, []int64{3}, n.txHeights("pay.from = 'ann'"))
		require.Empty(t, n.txHeights("tx.height = 1"))
	}
}

func TestTheIndexResumesAfterACrash(t *testing.T) {
	t.Parallel()
	n := newNode(t, 1).restart()
	blocks := grow(archivetest.New(1), 4)
	n.commit(blocks[:2]...)
	require.NotNil(t, n.tx("ann:2"))
	n.disks["tx_index"].noWriting.Store(true)
	require.NoError(t, n.Save(t.Context(), blocks[2]))
	n.commit(blocks[3])
	_, err := n.Tx(t.Context(), cmt.Tx("ann:4").Hash())
	require.ErrorIs(t, err, errDisk)
	require.ErrorIs(t, n.stop(), errDisk)

	n.restart().Confirm(4)
	require.Equal(t, []int64{1, 2, 3, 4}, n.txHeights("pay.from = 'ann'"))
}

func TestReservedNamesInEventsStopNothing(t *testing.T) {
	t.Parallel()
	n := newNode(t, 1).restart()
	e := archivetest.New(1).Next("ann:1")
	e.Response.Events = append(e.Response.Events, archivetest.Event("block", "height", "9", "size", "1"))
	result := e.Response.TxResults[0]
	result.Events = append(result.Events, archivetest.Event("tx", "height", "9", "hash", "00", "fee", "5"))
	n.commit(e)
	require.Equal(t, []int64{1}, n.txHeights("tx.fee = 5"))
	require.Empty(t, n.txHeights("tx.height = 9"))
	require.Equal(t, []int64{1}, n.blockHeights("block.size = 1"))
	n.holds(e)
}

func TestBlocksWaitForAnIndexThatIsFarBehind(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		n := newNode(t, 1)
		n.config.NoIndex = true
		blocks := grow(archivetest.New(1), 2*archive.MaxUnindexed+2)
		last := blocks[len(blocks)-1]
		n.restart().commit(blocks[:len(blocks)-1]...)
		_, err := n.Tx(t.Context(), cmt.Tx("ann:1").Hash())
		require.EqualError(t, err, "transaction indexing is disabled")
		_, err = n.SearchBlocks(t.Context(), query.MustCompile("block.height = 1"))
		require.EqualError(t, err, "block indexing is disabled")

		n.config.NoIndex = false
		n.open().Confirm(last.Block.Height - 1)
		require.True(t, n.Lagging())
		saved := make(chan error, 1)
		go func() { saved <- n.Save(t.Context(), last) }()
		time.Sleep(time.Minute)
		require.Empty(t, saved)
		n.run()
		require.NoError(t, <-saved)
		require.NotNil(t, n.tx("ann:1"))
		require.False(t, n.Lagging())
		require.NoError(t, n.stop())
		time.Sleep(time.Minute) // goleveldb has a goroutine that outlasts Close
	})
}

func TestASearchIsBounded(t *testing.T) {
	t.Parallel()
	n := newNode(t, 1).restart()
	c := archivetest.New(1)
	n.commit(grow(c, 10)...)
	n.LimitMatches(5)
	for _, text := range []string{"pay.from = 'ann'", "pay.from EXISTS", "pay.from CONTAINS 'n'", "tx.height > 2"} {
		_, err := n.SearchTxs(t.Context(), query.MustCompile(text))
		require.ErrorContains(t, err, "matches more than", text)
	}
	_, err := n.SearchBlocks(t.Context(), query.MustCompile("block.height > 2"))
	require.ErrorContains(t, err, "matches more than")
	require.Equal(t, []int64{6, 7, 8, 9, 10}, n.txHeights("pay.from = 'ann' AND tx.height > 5"))
	require.Len(t, n.blockHeights("block.height > 5"), 5)

	index := n.disks["tx_index"]
	index.iterating, index.mayIterate = make(chan struct{}), make(chan struct{})
	ctx, cancel := context.WithCancel(t.Context())
	failures := make(chan error)
	for range archive.MaxSearches {
		go func() {
			_, err := n.SearchTxs(ctx, query.MustCompile("tx.height = 1"))
			failures <- err
		}()
		<-index.iterating
	}
	cancel()
	_, err = n.SearchTxs(ctx, query.MustCompile("tx.height = 1"))
	assert.ErrorContains(t, err, "the node is busy")
	n.commit(c.Next("bob:1")) // Neither a block nor a wallet waits for them.
	assert.Equal(t, []int64{11}, n.txHeights(fmt.Sprintf("tx.hash = '%X'", cmt.Tx("bob:1").Hash())))
	close(index.mayIterate)
	for range archive.MaxSearches {
		require.ErrorContains(t, <-failures, "the search takes too long", "a part of the matches is no answer")
	}
}

// BenchmarkIndex measures blocks of 500 transactions, each with about the events of a bank transfer.
func BenchmarkIndex(b *testing.B) {
	n := newNode(b, 1).open()
	c := archivetest.New(1)
	txs := make([]string, 500)
	for b.Loop() {
		b.StopTimer()
		for i := range txs {
			txs[i] = fmt.Sprintf("%d:%0300d", i, c.Height)
		}
		e := c.Next(txs...)
		for i, result := range e.Response.TxResults {
			account := fmt.Sprintf("%.22x", cmt.Tx(fmt.Sprint(i)).Hash())
			for _, kind := range []string{"spent", "received", "transfer", "message", "fee", "signed"} {
				result.Events = append(result.Events, archivetest.Event(kind, "account", account, "amount", "1stake", "msg_index", "0"))
			}
		}
		n.commit(e)
		b.StartTimer()
		require.NoError(b, n.IndexRound())
	}
}

package chainsim

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
)

// Better transactions overtake those that are proposed for a block, and the block leaves the worse ones out. Nothing is
// then under way for the next block, so the validator must propose a whole lot for it.
func TestBlocksStayFullAfterABurstOfRisingFees(t *testing.T) {
	config := weighed(near, 0)
	config.Genesis.Interval = time.Second
	eachSeed(t, config, func(t *testing.T, w *World) {
		w.awaitAll(t, w.submitWithFee(0))
		const blocks = 5
		var txs []string
		for fee := range format.Priority(blocks * perBlock) {
			txs = append(txs, w.submitWithFee(1+fee))
			w.run(t, time.Millisecond)
		}
		w.awaitAll(t, txs...)
		counts := make(map[format.Height]int)
		for _, tx := range txs {
			counts[w.oracle.ledger.firstHeight(tx)]++
		}
		require.Len(t, counts, blocks, "transactions by height: %v", counts)
	})
}

func (w *World) submitWithFee(fee format.Priority) string {
	tx := Payment{Weight: usual, Fee: fee}.Encode(fmt.Sprint(fee), txBytes)
	w.Submit(0, tx)
	return tx
}

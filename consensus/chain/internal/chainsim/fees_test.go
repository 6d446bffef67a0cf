package chainsim

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

// applied returns the height of the last block that any host has applied.
func (w *World) applied() format.Height { return format.Height(len(w.oracle.hashes) - 1) }

// datedAfter returns how many of the blocks up to a height have a time after some other.
func (w *World) datedAfter(at time.Duration, upTo format.Height) int {
	times := w.oracle.ledger.times[:upTo+1]
	before, _ := slices.BinarySearch(times, at+1)
	return len(times) - before
}

// A bid is a transaction with a high fee for host 0.
type bid struct {
	tx string
	// applied is the chain's height at its submission, and arrivedAt is when host 0 had it.
	applied   format.Height
	arrivedAt time.Duration
}

// bid submits one through a host. It holds that host 0 waits for no block or lot, but only for some tasks of its applier.
func (w *World) bid(t *testing.T, host int) bid {
	t.Helper()
	b := bid{tx: Payment{Weight: usual, Fee: 1_000_000}.Encode(w.Now(), txBytes), applied: w.applied()}
	id := format.ID([]byte(b.tx))
	validator := w.hosts[0].process.machine.Pool()
	w.Submit(host, b.tx)
	w.await(t, func() bool { return validator.Waiting(id) != nil })
	b.arrivedAt = w.Now()
	entry := validator.Waiting(id)
	require.LessOrEqual(t, w.await(t, func() bool { return entry.SentOut }), 6*workTime, "the wait for the Core")
	return b
}

// Host 0 has 6,000 that pay 1, and more come ten times as fast as blocks take them.
//
// Far validators apply a block three rounds after its time. So up to three blocks are under way when a transaction
// arrives, with or without load, and there only those count that are dated later. The validator proposes it within a
// round, and the commit of that proposal has a time from the round before. That is less than an interval after
// the arrival, so at most one of those blocks is cut without it.
func TestAHighFeeIsInOneOfTheNextThreeBlocks(t *testing.T) {
	for _, delay := range delays {
		for _, to := range overloaded[:2] {
			for _, host := range []int{0, 6} {
				t.Run(describe(format.Format2, delay, to.name, "through", host), func(t *testing.T) {
					onlyIfFull(t, host == 0 && len(to.hosts) == 6)
					testsize.Sample(t, delay == near)
					config := weighed(delay, 1)
					config.Sources[6] = []int{0}
					config.PoolBytes = 6000 * format.Cost(txBytes)
					eachSeed(t, config, func(t *testing.T, w *World) { w.requireHighFeesFirst(t, host, to.hosts) })
				})
			}
		}
	}
}

func (w *World) requireHighFeesFirst(t *testing.T, host int, loaded []int) {
	const count, pause = 12, 270 * time.Millisecond
	for _, tx := range series(Payment{Weight: usual, Fee: 1}, "cheap", 6000) {
		w.Submit(0, tx)
	}
	w.begin(load{loaded, 10 * 10 * perBlock, 4 * time.Second, txBytes})
	began := w.Now()
	bids := make([]bid, count)
	for i := range bids {
		w.run(t, began+time.Duration(i+1)*pause-w.Now())
		bids[i] = w.bid(t, host)
	}
	var slowest time.Duration
	var blocks, later []int
	for _, b := range bids {
		slowest = max(slowest, w.awaitAll(t, b.tx))
		height := w.oracle.ledger.firstHeight(b.tx)
		blocks = append(blocks, int(height-b.applied))
		later = append(later, w.datedAfter(b.arrivedAt, height))
	}
	t.Logf("simulated: they came after %v blocks, of which %v are dated after their arrival; the slowest in %v", blocks, later, slowest)
	require.LessOrEqual(t, slices.Max(later), 2)
	if w.config.Delay == near {
		require.LessOrEqual(t, slices.Max(blocks), 3)
	}
}

// All honest validators have more than their share to propose.
func TestNoFaultyValidatorTakesTheOthersShare(t *testing.T) {
	// A whole block of junk is six shares. That must be a small part of the shares that are measured.
	const measured = 15 * time.Second
	always := func() bool { return true }
	for name, fault := range map[string]func(*World) Fault{
		"light junk":           func(w *World) Fault { return Hog(w, perBlock, usual, always) },
		"a whole block":        func(w *World) Fault { return Hog(w, 1, perBlock*usual, always) },
		"relayed junk":         func(w *World) Fault { return RelayJunk(w, faulty, perBlock, usual, always) },
		"relayed whole blocks": func(w *World) Fault { return RelayJunk(w, faulty, 2, perBlock*usual, always) },
	} {
		for _, delay := range delays {
			t.Run(describe(format.Format2, delay, name), func(t *testing.T) {
				onlyIfFull(t, delay == far && name != "light junk")
				testsize.Sample(t, name == "a whole block")
				config := weighed(delay, 0)
				config.PoolBytes = 200 * format.Cost(txBytes)
				w := running(t, config)
				w.Corrupt(faulty, fault(w))
				honest := slices.DeleteFunc(chaintest.UpTo(6), func(host int) bool { return host == faulty })
				w.begin(load{honest, 2 * 10 * perBlock, time.Second + measured, txBytes})
				w.run(t, time.Second)
				from := w.Height()
				w.run(t, measured)
				counts := make(map[int]int)
				for _, tx := range w.oracle.all {
					if height := w.oracle.ledger.firstHeight(tx.name); tx.Fee == 1 && height > from && height <= w.Height() {
						counts[tx.holders[0].number]++
					}
				}
				least := 100.0 * 6
				for _, host := range honest {
					least = min(least, percent(counts[host], int(w.Height()-from)*perBlock/6))
				}
				t.Logf("simulated: each honest validator had at least %.0f%% of its share of %d blocks, which were %.0f%% full",
					least, w.Height()-from, w.fullness(from, w.Height()))
				require.GreaterOrEqual(t, least, 90.0)
			})
		}
	}
}

func TestABetterFeeReplacesOneThatWaits(t *testing.T) {
	w := running(t, weighed(near, 0))
	first := Payment{Sender: "alice", Fee: 1}.Encode("", 0)
	cheap := Payment{Sender: "alice", Sequence: 1, Fee: 1}.Encode("", 0)
	dear := Payment{Sender: "alice", Sequence: 1, Fee: 2}.Encode("", 0)
	for _, tx := range []string{cheap, dear, first} {
		w.Submit(0, tx)
	}
	w.settle(t)
	require.Contains(t, w.receipt(t, 0, cheap).reason, "replaced")
	require.NotNil(t, w.receipt(t, 0, dear).applied)
}

func TestAnEarlyTransactionWaitsAndIsThenDropped(t *testing.T) {
	for _, host := range []int{0, 6} {
		w := running(t, scene(format.Format2, near, 1))
		txs := series(Payment{Sender: "alice"}, "", 4)
		w.Submit(host, txs[1])
		w.Submit(host, txs[3])
		w.run(t, 5*time.Second)
		w.Submit(1, txs[0])
		w.awaitAll(t, txs[:2]...)
		waited := w.await(t, func() bool { return !w.receipt(t, host, txs[3]).pooled })
		reason := w.receipt(t, host, txs[3]).reason
		t.Logf("simulated: host %d dropped it %v after its sender's last block: %s", host, waited.Round(100*time.Millisecond), reason)
		require.InDelta(t, tuning.GapTime, waited, float64(time.Second))
		require.Contains(t, reason, "sequence number 2")
	}
}

// The pool is deep, and each block makes the application refuse some of the best that wait.
func TestWhatABlockHasMadeInvalidIsSeldomProposed(t *testing.T) {
	config := weighed(near, 0)
	config.Genesis.Interval = time.Second
	w := running(t, config)
	var txs []string
	for expiry := range format.Height(8) {
		for host := range 6 {
			for _, tx := range series(Payment{Weight: usual, Fee: format.Priority(10 - expiry), Expiry: 2 + expiry}, fmt.Sprint(host, "-"), 50) {
				txs = append(txs, tx)
				w.Submit(host, tx)
			}
		}
	}
	w.settle(t)
	failed := 0
	for _, tx := range txs {
		if found := w.receipt(t, 0, tx).applied; found != nil && found.Code == codeExpired {
			failed++
		}
	}
	c := w.Counts()
	t.Logf("simulated: %d were dropped, and of %d that were applied %d had expired", c.Refused, c.Transactions, failed)
	require.Less(t, percent(failed, c.Transactions), 10.0)
}

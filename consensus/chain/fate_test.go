package chain

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
)

// newBanks returns a world of the second format whose hosts have banks. None runs yet.
func newBanks(t *testing.T, validators, hosts int, weight Weight) *world {
	g := genesisOf(validators)
	g.Format = Format2
	g.MaxBlockWeight = weight
	w := newWorld(t, g)
	w.delay = 5 * time.Millisecond
	w.banking(upTo(hosts)...)
	return w
}

func (h *host) receipt(tx []byte) Receipt {
	receipt, err := h.Lookup(h.world.context(), TransactionHash(tx))
	require.NoError(h.world.t, err)
	return receipt
}

func (h *host) pay(p payment) error { return h.Submit(h.world.context(), p.bytes()) }

func (h *host) requireDropped(p payment, reason string) {
	h.world.t.Helper()
	receipt := h.receipt(p.bytes())
	require.Equal(h.world.t, FateDropped, receipt.Fate)
	require.Contains(h.world.t, receipt.Reason, reason)
}

func TestWhatIsSentToAllIsAppliedOnceAndHasOneReceipt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newBanks(t, 6, 7, 0)
		w.start(upTo(6)...)
		w.follower(6, w.source(0))
		var txs []string
		for i := range Sequence(200) {
			p := payment{sender: "alice", sequence: i, note: fmt.Sprint("note ", i)}
			txs = append(txs, string(p.bytes()))
			for host := range 6 {
				require.NoError(t, w.host(host).pay(p))
			}
		}
		blocks := w.agree(upTo(7)...)
		requireOnce(t, w.host(6).ledger, txs)
		require.Zero(t, w.host(6).disordered())

		tx := []byte(txs[150])
		first := w.host(0).receipt(tx)
		require.Equal(t, Outcome{Data: []byte("note 150")}, first.Outcome)
		require.Equal(t, tx, blocks[first.Height-1].Transactions[first.Index].Data)
		require.NoError(t, w.host(3).stop())
		w.start(3)
		for host := range 7 {
			again, err := Transact(w.context(), w.host(host), tx)
			require.NoError(t, err)
			require.Equal(t, first, again)
			height, err := w.host(host).SubmitWait(w.context(), tx)
			require.NoError(t, err)
			require.Equal(t, first.Height, height)
		}
		require.Len(t, w.agree(upTo(7)...), len(blocks), "a repeat causes no block")
	})
}

func TestEqualBytesAreAppliedAgainOnlyBeyondTheWindow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesis2(1, 16))
		w.start(0)
		first := w.commit(0, "pay")
		w.grow(0, 15)
		require.Equal(t, first, w.commit(0, "pay"))
		w.grow(0, 1)
		second := w.commit(0, "pay")
		require.Equal(t, first+17, second)
		require.Equal(t, second, w.commit(0, "pay"))
		require.Equal(t, first, w.host(0).receipt([]byte("pay")).Height)
	})
}

func TestAReceiptGoesFromUnknownToAppliedAndFollowsRelease(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, genesisOf(2))
		w.start(0)
		h := w.host(0)
		tx := []byte("pay")
		require.Equal(t, Receipt{Fate: FateUnknown}, h.receipt(tx))
		require.NoError(t, h.Submit(t.Context(), tx))
		require.Equal(t, Receipt{Fate: FateWaiting}, h.receipt(tx))
		impatient, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, err := Transact(impatient, h, []byte("other"))
		require.ErrorIs(t, err, consensus.ErrOutcomeUnknown)

		w.start(1)
		receipt, err := h.AwaitReceipt(w.context(), TransactionHash(tx))
		require.NoError(t, err)
		require.Equal(t, FateApplied, receipt.Fate)
		require.GreaterOrEqual(t, h.Status().Signed.Height, receipt.Height)
		w.agree(0, 1)
		require.Equal(t, receipt, w.host(1).receipt(tx))

		h.Release(w.grow(0, 3))
		synctest.Wait()
		require.Equal(t, Receipt{Fate: FateUnknown}, h.receipt(tx))
	})
}

func TestAHighFeeIsInOneOfTheNextThreeBlocks(t *testing.T) {
	for _, through := range []int{0, 6} {
		synctest.Test(t, func(t *testing.T) {
			const weight = 60
			w := newBanks(t, 6, 7, weight)
			w.start(upTo(6)...)
			w.follower(6, w.source(0))
			for i := range 10 * weight * 3 {
				require.NoError(t, w.host(i%7).pay(payment{sender: fmt.Sprint(i), fee: 1}))
			}
			w.reach(5, 0, 6)
			time.Sleep(30 * time.Millisecond)
			before := w.host(0).Status().Applied
			receipt, err := Transact(w.context(), w.host(through), payment{sender: "rich", fee: 1_000_000}.bytes())
			require.NoError(t, err)
			require.LessOrEqual(t, receipt.Height, before+3)
			total := 0
			for _, b := range w.agree(upTo(7)...) {
				require.LessOrEqual(t, len(b.Transactions), weight)
				total += len(b.Transactions)
			}
			require.Equal(t, 10*weight*3+1, total)
		})
	}
}

// The node is alone, and so makes no block. Its Core takes the first payments, and later ones wait.
func stalledBank(t *testing.T, poolBytes int) *host {
	w := newBanks(t, 2, 2, 1)
	w.host(0).config.PoolBytes = poolBytes
	w.start(0)
	for i := range tuning.LotsUnderWay {
		require.NoError(t, w.host(0).pay(payment{sender: "first", sequence: Sequence(i)}))
	}
	time.Sleep(10 * time.Second)
	return w.host(0)
}

func TestAFullPoolEvictsOnlyWhatIsWorseAndRefusesAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := stalledBank(t, 4<<10)
		start := time.Now()
		var accepted []payment
		for i := 0; ; i++ {
			p := payment{sender: fmt.Sprint(1000 + i), fee: 10}
			if i == 7 {
				p.fee = 9
			}
			if err := h.pay(p); err != nil {
				require.ErrorIs(t, err, consensus.ErrQueueFull)
				break
			}
			accepted = append(accepted, p)
		}
		h.requireDropped(accepted[7], "better")
		for i := range 100 {
			require.ErrorIs(t, h.pay(payment{sender: fmt.Sprint("flood ", i), fee: 10}), consensus.ErrQueueFull)
			require.ErrorIs(t, h.pay(payment{sender: "early", sequence: Sequence(1 + i), fee: 1000}), consensus.ErrQueueFull)
		}
		require.NoError(t, h.pay(payment{sender: "rich", fee: 11}))
		require.Equal(t, start, time.Now())
		h.requireDropped(accepted[len(accepted)-1], "better")

		h.world.start(1)
		h.world.agree(0, 1)
		for i, p := range accepted[:len(accepted)-1] {
			require.Equal(t, i != 7, h.receipt(p.bytes()).Fate == FateApplied, "payment %d", i)
		}
	})
}

func TestOneSenderGetsAQuarterOfThePool(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := stalledBank(t, 4<<10)
		require.NoError(t, h.pay(payment{sender: "poor"}))
		next := Sequence(1)
		for h.pay(payment{sender: "flood", sequence: next, fee: 1000}) == nil {
			next++
		}
		require.InDelta(t, 1024/(32+24), int(next), 2)
		err := h.pay(payment{sender: "flood", sequence: next, fee: 1000})
		require.ErrorIs(t, err, consensus.ErrQueueFull)
		require.ErrorContains(t, err, "quarter")
		require.NoError(t, h.pay(payment{sender: "flood", fee: 1000}), "the one that the others wait for")
		require.NoError(t, h.pay(payment{sender: "other"}))
		require.Equal(t, FateWaiting, h.receipt(payment{sender: "poor"}.bytes()).Fate)
	})
}

func TestOnlyAHigherFeeReplacesAPayment(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := stalledBank(t, 0)
		old := payment{sender: "alice", fee: 5}
		var waited error
		var waiter sync.WaitGroup
		waiter.Go(func() { _, waited = h.SubmitWait(t.Context(), old.bytes()) })
		synctest.Wait()
		require.ErrorIs(t, h.pay(payment{sender: "alice", fee: 5, note: "other"}), consensus.ErrInvalidTransaction)
		require.ErrorContains(t, h.pay(payment{sender: "first", fee: 6}), "already proposed")
		better := payment{sender: "alice", fee: 6}
		require.NoError(t, h.pay(better))
		waiter.Wait()
		require.ErrorIs(t, waited, ErrDropped)
		h.requireDropped(old, "replaced")

		h.world.start(1)
		h.world.agree(0, 1)
		require.Equal(t, FateApplied, h.receipt(better.bytes()).Fate)
		require.ErrorContains(t, h.pay(old), "is used")
	})
}

func TestAPaymentThatABlockMakesInvalidIsDroppedUnapplied(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newBanks(t, 1, 1, 1)
		w.start(0)
		h := w.host(0)
		w.grow(0, 1)
		require.NoError(t, h.pay(payment{sender: "alice", note: "freeze"}))
		second := payment{sender: "alice", sequence: 1}
		receipt, err := Transact(w.context(), h, second.bytes())
		require.ErrorIs(t, err, ErrDropped)
		require.Equal(t, Receipt{Fate: FateDropped, Reason: errFrozen.Error()}, receipt)
		err = h.pay(second)
		require.ErrorIs(t, err, errFrozen)
		require.ErrorIs(t, err, consensus.ErrInvalidTransaction)
	})
}

func TestAnEarlyPaymentWaitsForItsGapButNotForEver(t *testing.T) {
	for _, through := range []int{1, 6} {
		synctest.Test(t, func(t *testing.T) {
			w := newBanks(t, 6, 7, 0)
			w.start(upTo(6)...)
			h := w.host(through)
			w.follower(6, w.source(2), w.source(3))
			near := payment{sender: "alice", sequence: 1}
			far := payment{sender: "alice", sequence: 3}
			require.NoError(t, h.pay(near))
			require.NoError(t, h.pay(far))
			time.Sleep(tuning.GapTime / 2)
			require.Zero(t, h.Status().Applied)
			require.NoError(t, w.host(0).pay(payment{sender: "alice"}))
			time.Sleep(time.Second)
			require.Equal(t, FateApplied, h.receipt(near.bytes()).Fate)
			time.Sleep(tuning.GapTime - 2*time.Second)
			require.Equal(t, FateWaiting, h.receipt(far.bytes()).Fate)
			time.Sleep(2 * time.Second)
			h.requireDropped(far, "sequence number 2")
		})
	}
}

func TestBadPaymentsAreRefusedAndABadDatabaseStopsTheNode(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newBanks(t, 1, 1, 100)
		w.start(0)
		h := w.host(0)
		for cause, p := range map[string]payment{
			"MaxBlockWeight":    {weight: 101},
			"Describe panicked": {note: "panic in Describe"},
			"Admit panicked":    {note: "panic in Admit"},
			"bytes":             {note: strings.Repeat("a", 256<<10)},
		} {
			err := h.pay(p)
			require.ErrorIs(t, err, consensus.ErrInvalidTransaction)
			require.ErrorContains(t, err, cause)
		}
		w.commit(0, string(payment{weight: 100}.bytes()))
		require.ErrorIs(t, h.pay(payment{sender: "unreadable"}), consensus.ErrStopped)
		require.ErrorContains(t, h.ended(), "the database is damaged")
	})
}

func TestAFollowerGetsPastSourcesThatDropAndSaysSo(t *testing.T) {
	for _, format := range []Format{Format1, Format2} {
		synctest.Test(t, func(t *testing.T) {
			g := genesisOf(6)
			g.Format = format
			w := newWorld(t, g)
			w.delay = 50 * time.Millisecond
			w.start(upTo(6)...)
			var log bytes.Buffer
			w.host(6).config.Logger = slog.New(slog.NewTextHandler(&log, nil))
			// The sources that are asked first are those that drop.
			var mu sync.Mutex
			var asked []int
			sources := make([]Source, 6)
			for i := range sources {
				sources[i] = distant(sourceFuncs{feed: w.source(i).Feed, submit: func(ctx context.Context, tx []byte) error {
					mu.Lock()
					if !slices.Contains(asked, i) {
						asked = append(asked, i)
					}
					honest := slices.Index(asked, i) == len(sources)-1
					mu.Unlock()
					if honest {
						return w.source(i).Submit(ctx, tx)
					}
					return nil
				}}, 25*time.Millisecond)
			}
			f := w.follower(6, sources...)
			var clients sync.WaitGroup
			for i := range 200 {
				clients.Go(func() {
					ctx, cancel := context.WithTimeout(t.Context(), 5*time.Second)
					defer cancel()
					_, err := Transact(ctx, f, numberedTx(i))
					assert.NoError(t, err)
				})
			}
			clients.Wait()
			w.agree(upTo(7)...)
			require.ElementsMatch(t, upTo(200), f.ledger.numbered())
			require.NoError(t, f.stop())
			require.Contains(t, log.String(), `msg="transactions are overdue" count=200 routes="[source `)
		})
	}
}

// The application stores each block at once, so after a crash no replay makes the receipts again.
func TestReceiptsWithoutOutcomesSurviveACrash(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := running(t, 1)
		h := w.host(0)
		var heights []Height
		for _, blocks := range []int{5, tuning.PlainBlocks + 20, 1, 30} {
			for range blocks {
				heights = append(heights, w.commit(0, string(numberedTx(len(heights)))))
			}
			require.NoError(t, h.stop())
			require.NoError(t, h.disk.PowerOff(w.random))
			w.start(0)
			for i, height := range heights {
				require.Equal(t, Receipt{Fate: FateApplied, Height: height}, h.receipt(numberedTx(i)))
			}
		}
	})
}

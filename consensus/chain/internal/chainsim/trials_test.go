package chainsim

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/machine"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
)

// These are the measures that several trials share.
const (
	slowestMeasure = "longest latency, ms"
	resentMeasure  = "sent again, kB"
	catchUpMeasure = "time to catch up, ms"
)

// trials has one for each policy, in their order.
var trials = []trial{
	{tuning.Resending, "Resending", "one source drops all", slowestMeasure, droppingSources(1)},
	{tuning.WideResending, "WideResending", "five of six sources drop all", slowestMeasure, droppingSources(5)},
	{tuning.ProgressGrace, "ProgressGrace", "a burst crosses a narrow link", resentMeasure, narrowLink},
	{tuning.CrowdGrace, "CrowdGrace", "followers get ten times what fits", resentMeasure, crowdedFollowers},
	{tuning.LeftoverGrace, "LeftoverGrace", "20 leftovers go into an epoch that starts slowly", "overdue transactions", leftoversForASlowEpoch},
	{tuning.Inquiries, "Inquiries", "leftovers go to a mute peer", slowestMeasure, leftoversForAMutePeer},
	{tuning.SlowSources, "SlowSources", "one source takes 1 s to answer", "time for ten transactions, ms", slowToAnswer},

	{tuning.Lots, "Lots", "validators get ten times what fits", "proposed again, kB", crowdedValidators},
	{tuning.Overtaking, "Overtaking", "high fees amid an overload", slowestMeasure, highFees},
	{tuning.HeavyTransactions, "HeavyTransactions", "one payment of a stream needs a whole block", "proposed again, kB", heavyPayment},
	{tuning.RelayShares, "RelayShares", "one of six passes on junk", "junk in blocks, %", relayedJunk},
	{tuning.UrgentRechecks, "UrgentRechecks", "each block makes the best transactions expire", "expired in blocks", expiringTransactions},
	{tuning.HoldingBack, "HoldingBack", "a block takes the application 400 ms", slowestMeasure, slowApplications(latencyOfLoad)},
	{tuning.Favorites, "Favorites", "each block ends an epoch", slowestMeasure, oneBlockEpochs},

	{tuning.Summonses, "Summonses", "lone transactions on an idle chain", "mean latency, ms", loneTransactions},
	{tuning.NoBusyTicks, "NoBusyTicks", "a block takes the application 400 ms", "rounds in 10 s", slowApplications(roundsOfLoad)},

	{tuning.FeedDeadlines, "FeedDeadlines", "one of two sources is slow", catchUpMeasure, slowFeed},
	{tuning.CoreFirst, "CoreFirst", "one returns after 3 s, on a slow link", catchUpMeasure, returningOnASlowLink},
	{tuning.Checkpoints, "Checkpoints", "a stranded validator gets a transaction", slowestMeasure, strandedValidator},
	{tuning.EarlyCores, "EarlyCores", "the quorum needs one that missed 8 MB", "time to a header, ms", neededWithABacklog},
	{tuning.EpochSearch, "EpochSearch", "the first three peers are down", "time to the early Core, ms", mutePeersFirst},
	{tuning.Backfill, "Backfill", "a missed epoch has 8 MB", catchUpMeasure, missedEpoch},

	{tuning.SharedDownload, "SharedDownload", "16 MiB over uplinks of 20 Mbit/s", catchUpMeasure, narrowSuppliers},
	{tuning.SmallFirst, "SmallFirst", "four of five offer a huge false snapshot", catchUpMeasure, lyingSuppliers(hugeSnapshot)},
	{tuning.SponsorPace, "SponsorPace", "four of five trickle a false snapshot", catchUpMeasure, lyingSuppliers(trickledSnapshot)},
}

func kilobytes(bytes int) float64 { return float64(bytes) / 1e3 }

// finishLoad runs a load until all of it is in blocks.
func (w *World) finishLoad(t *testing.T, l load) Counts {
	w.price(t, l)
	return w.Counts()
}

func droppingSources(count int) func(*testing.T, variant) float64 {
	return func(t *testing.T, v variant) float64 {
		w := v.start(t, scene(format.Format2, far, 1))
		w.corruptSources(count, func() Fault { return Censor(w, 1) })
		tx := Payment{}.Encode("", txBytes)
		w.Submit(6, tx)
		return w.latency(t, tx)
	}
}

func narrowLink(t *testing.T, v variant) float64 {
	config := scene(format.Format2, near, 1)
	config.Uplink = uplinkBytes
	config.Genesis.Params.MaxTransactionBytes = 10_000
	config.Genesis.Params.MaxPayloadBytes = 50_000
	return kilobytes(v.start(t, config).finishLoad(t, load{[]int{6}, 200, time.Second, 10_000}).Resent)
}

// overload gives some hosts ten times what blocks have room for.
func overload(t *testing.T, v variant, hosts ...int) Counts {
	config := weighed(far, 3)
	config.PoolBytes = 1500 / len(hosts) * format.Cost(txBytes)
	return v.start(t, config).finishLoad(t, load{hosts, 10 * 10 * perBlock, time.Second / 4, txBytes})
}

func crowdedFollowers(t *testing.T, v variant) float64 {
	return kilobytes(overload(t, v, 6, 7, 8).Resent)
}

func crowdedValidators(t *testing.T, v variant) float64 {
	return kilobytes(overload(t, v, chaintest.UpTo(6)...).Reproposed)
}

// leaver is the seventh validator, which is about to leave.
const leaver = 6

// withLeaver returns a world in which the leaver's Core is given nothing, so that all it accepts is left over.
func withLeaver(t *testing.T, v variant, delay time.Duration) *World {
	config := sixOf(7, 0)
	config.Genesis = chaintest.Genesis(7)
	config.Delay = delay
	w := v.start(t, config)
	w.hosts[leaver].flaw = func(out *machine.Output) { out.Core.Propose = nil }
	return w
}

// The new epoch starts slowly, because its Core first waits for a validator that sends it nothing.
func leftoversForASlowEpoch(t *testing.T, v variant) float64 {
	const newEpoch = 1
	w := withLeaver(t, v, 100*time.Millisecond)
	w.Corrupt(faulty, Fault{Send: func(m Message) {
		if m.Channel != newEpoch {
			w.Inject(m)
		}
	}})
	txs := series(Payment{}, "", 20)
	for _, tx := range txs {
		w.Submit(leaver, tx)
	}
	w.change(t, chaintest.UpTo(6)...)
	w.awaitAll(t, txs...)
	w.await(t, func() bool { return w.HeightOf(leaver) == w.Height() })
	return float64(w.Counts().Overdue)
}

// The first peer to which the leaver turns answers none of its requests to take transactions.
func leftoversForAMutePeer(t *testing.T, v variant) float64 {
	w := withLeaver(t, v, near)
	var asked *host
	for _, h := range w.hosts {
		h.deaf = func(m Message) bool {
			if asked == nil && passesOn(m) {
				asked = h
			}
			return h == asked && passesOn(m)
		}
	}
	w.Submit(leaver, "left over")
	w.change(t, chaintest.UpTo(6)...)
	return w.latency(t, "left over")
}

func passesOn(m Message) bool {
	_, body := decodeRequest(m)
	_, found := body.(mesh.SubmitRequest)
	return found
}

// The client waits for each answer before it submits its next transaction.
func slowToAnswer(t *testing.T, v variant) float64 {
	w := v.start(t, scene(format.Format2, near, 1))
	w.Corrupt(w.hosts[6].process.sourceOrder()[0], Fault{SourceDelay: time.Second})
	began := w.Now()
	for _, tx := range series(Payment{}, "", 10) {
		answered := false
		w.hosts[6].submit(tx, func(error) { answered = true })
		w.await(t, func() bool { return answered })
	}
	return milliseconds(w.Now() - began)
}

func highFees(t *testing.T, v variant) float64 {
	config := weighed(near, 0)
	config.Genesis.Interval = time.Second
	w := v.start(t, config)
	w.begin(load{chaintest.UpTo(6), 10 * perBlock, 5 * time.Second, txBytes})
	w.run(t, time.Second)
	txs := series(Payment{Weight: usual, Fee: 1_000_000}, "dear", 5)
	w.during(5*770*time.Millisecond, 770*time.Millisecond, func(i int) { w.Submit(0, txs[i]) })
	return w.latency(t, txs...)
}

func heavyPayment(t *testing.T, v variant) float64 {
	const count, heavy, interval = 200, 20, 20 * time.Millisecond
	w := v.start(t, weighed(far, 0))
	w.keepBusy(1)
	txs := series(Payment{Sender: "alice"}, "", count)
	txs[heavy] = Payment{Sender: "alice", Sequence: heavy, Weight: perBlock * usual}.Encode("", txBytes)
	w.during(count*interval, interval, func(i int) { w.Submit(0, txs[i]) })
	w.awaitAll(t, txs...)
	return kilobytes(w.Counts().Reproposed)
}

func relayedJunk(t *testing.T, v variant) float64 {
	const lasts = 4 * time.Second
	config := weighed(far, 0)
	config.PoolBytes = 200 * format.Cost(txBytes)
	w := v.start(t, config)
	w.Corrupt(faulty, RelayJunk(w, faulty, perBlock, usual, func() bool { return true }))
	w.begin(load{slices.Delete(chaintest.UpTo(6), faulty, faulty+1), 2 * 10 * perBlock, lasts, txBytes})
	w.run(t, lasts)
	var junk, all int
	for _, tx := range w.oracle.all {
		if w.Ordered(tx.name) {
			all++
		}
		if w.Ordered(tx.name) && tx.Fee == junkFee {
			junk++
		}
	}
	return percent(junk, all)
}

func expiringTransactions(t *testing.T, v variant) float64 {
	config := weighed(near, 0)
	config.Genesis.Interval = time.Second
	w := v.start(t, config)
	var txs []string
	for expiry := range format.Height(8) {
		for host := range 6 {
			payment := Payment{Weight: usual, Fee: format.Priority(10 - expiry), Expiry: 2 + expiry}
			for _, tx := range series(payment, fmt.Sprint(host, "-"), 50) {
				txs = append(txs, tx)
				w.Submit(host, tx)
			}
		}
	}
	w.settle(t)
	var expired float64
	for _, tx := range txs {
		if found := w.receipt(t, 0, tx).applied; found != nil && found.Code == codeExpired {
			expired++
		}
	}
	return expired
}

// slowLoadTime is how long the load of slowApplications lasts.
const slowLoadTime = 10 * time.Second

func slowApplications(measure func(*testing.T, *World, []string) float64) func(*testing.T, variant) float64 {
	return func(t *testing.T, v variant) float64 {
		const interval = 70 * time.Millisecond
		w := v.start(t, sixOf(6, 0))
		for _, h := range w.hosts {
			h.blockTime = 400 * time.Millisecond
		}
		txs := series(Payment{}, "", int(slowLoadTime/interval))
		w.during(slowLoadTime, interval, func(i int) { w.Submit(i%6, txs[i]) })
		return measure(t, w, txs)
	}
}

func latencyOfLoad(t *testing.T, w *World, txs []string) float64 { return w.latency(t, txs...) }

func roundsOfLoad(t *testing.T, w *World, _ []string) float64 {
	return float64(w.roundsDuring(t, slowLoadTime))
}

func oneBlockEpochs(t *testing.T, v variant) float64 {
	const lasts, pause = 10 * time.Second, 100 * time.Millisecond
	w := v.start(t, scene(format.Format1, near, 0))
	var all []string
	for host := range 6 {
		txs := w.changesOfStake(host, int(lasts/pause))
		w.during(lasts, pause, func(i int) { w.Submit(host, txs[i]) })
		all = append(all, txs...)
	}
	return w.latency(t, all...)
}

func loneTransactions(t *testing.T, v variant) float64 {
	const count = 6
	config := sixOf(6, 0)
	config.Delay = 50 * time.Millisecond
	w := v.start(t, config)
	w.grow(t, 1)
	var total time.Duration
	for range count {
		w.run(t, 2*time.Second)
		total += w.commit(t)
	}
	return milliseconds(total / count)
}

// timeToCatchUp starts a host, and returns the milliseconds until it has every header.
func (w *World) timeToCatchUp(t *testing.T, host int) float64 {
	w.Start(host)
	return w.timeUntil(t, func() bool { return w.HeightOf(host) == w.Height() })
}

// The slow source answers its first poll at once, and so gets the first turn.
func slowFeed(t *testing.T, v variant) float64 {
	config := sixOf(7, v.seed)
	config.Sources = map[int][]int{6: {faulty, 0}}
	w := newWorld(t, config)
	w.up(t, chaintest.UpTo(6)...)
	w.grow(t, 30)
	w.Corrupt(faulty, Fault{SourceDelay: 200 * time.Millisecond})
	return v.takeOver(w).timeToCatchUp(t, 6)
}

// The link carries 1.7 times the load.
func returningOnASlowLink(t *testing.T, v variant) float64 {
	const size, interval = 50_000, 100 * time.Millisecond
	config := sixOf(6, v.seed)
	config.Delay = 50 * time.Millisecond
	w := v.takeOver(newWorld(t, config))
	w.up(t, chaintest.UpTo(5)...)
	w.Every(interval, func() { w.Submit(0, fmt.Sprintf("%-*d", size, w.Now())) })
	w.run(t, 3*time.Second)
	w.Throttle(laggard, size*int(time.Second/interval)*17/10)
	w.Start(laggard)
	return w.timeUntil(t, func() bool { return w.HeightOf(laggard)+3 >= w.Height() })
}

// Only the faulty host still has the DAG blocks that the laggard has missed, and it sends the laggard nothing.
func strandedValidator(t *testing.T, v variant) float64 {
	config := sixOf(6, v.seed)
	config.Genesis.Params.Depth = 8
	w := v.takeOver(laggardsWorld(t, config, 0))
	w.Corrupt(faulty, Fault{Send: func(m Message) {
		if m.To != laggard {
			w.Inject(m)
		}
	}})
	w.up(t, laggard)
	w.Submit(laggard, "its own")
	return w.latency(t, "its own")
}

// withMissedEpoch returns a world with narrow uplinks, in which the laggard is down and has missed an epoch of 8 MB.
func withMissedEpoch(t *testing.T, v variant) *World {
	w := v.takeOver(missedEpochWorld(t, 40, "%-200000d"))
	w.config.Uplink = uplinkBytes
	return w
}

func neededWithABacklog(t *testing.T, v variant) float64 {
	w := withMissedEpoch(t, v)
	w.Crash(faulty)
	w.Start(laggard)
	return milliseconds(w.commit(t))
}

func missedEpoch(t *testing.T, v variant) float64 {
	return withMissedEpoch(t, v).timeToCatchUp(t, laggard)
}

func mutePeersFirst(t *testing.T, v variant) float64 {
	const size = 16
	config := sixOf(size, v.seed)
	config.Genesis = chaintest.Genesis(size)
	w := v.takeOver(newWorld(t, config))
	w.startLaggardInLaterEpoch(t, size, laggard)
	return w.timeUntil(t, func() bool { return w.hosts[laggard].process.early != nil })
}

func narrowSuppliers(t *testing.T, v variant) float64 {
	w := v.takeOver(outgrown(t, pruning(format.Format2, 16*mebibyte)))
	w.config.Uplink = uplinkBytes
	return w.timeToCatchUp(t, lateValidator)
}

func hugeSnapshot(w *World) lie { return w.trickling(100*time.Millisecond, w.forging(200, false)) }

func trickledSnapshot(w *World) lie { return w.trickling(4*time.Second, w.forging(2, true)) }

func lyingSuppliers(makeLie func(*World) lie) func(*testing.T, variant) float64 {
	return func(t *testing.T, v variant) float64 {
		w := v.takeOver(outgrown(t, pruning(format.Format2, 2*mebibyte)))
		for liar := range 4 {
			w.CorruptSnapshots(liar, makeLie(w))
		}
		return w.timeToCatchUp(t, lateFollower)
	}
}

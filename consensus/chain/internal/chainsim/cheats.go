package chainsim

import (
	"fmt"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// These faults aim at others' transactions. Their hosts order, vote and serve feeds as honest ones do.

// A Take is called for each transaction that comes to a faulty source, which says that it has accepted it. Only pass gives it to the pool.
type Take func(pass func())

// CorruptSource makes a host faulty only as a source of transactions. That does not count against the chain's budget of faults.
func (w *World) CorruptSource(host int, take Take) { w.hosts[host].take = take }

// Censor takes transactions, as a source and from peers, and drops each with a probability.
func Censor(w *World, probability float64) Fault {
	drops := func() bool { return w.random.Float64() < probability }
	return Fault{DropsRelayed: drops, Take: func(pass func()) {
		if !drops() {
			pass()
		}
	}}
}

// Trickle takes transactions as a source, and passes them on in their order, no more than one in an interval.
func Trickle(w *World, interval time.Duration) Fault {
	var last time.Duration
	return Fault{Take: func(pass func()) {
		last = max(last, w.now) + interval
		w.After(last-w.now, pass)
	}}
}

// Copy proposes others' transactions, of which it learns as soon as any host has them. It proposes the newest
// first, so that they come early and out of order. It also repeats old ones, and stamps each as it likes.
func Copy(w *World) Fault {
	const newest, old = 4, 2
	var seen int
	return Fault{Draft: func(draft *dag.Draft) {
		all := w.oracle.all
		if len(all) == seen { // An idle chain stays idle.
			return
		}
		seen = len(all)
		var picks []*transaction
		for i := range min(newest, seen) {
			picks = append(picks, all[seen-1-i])
		}
		for range old {
			picks = append(picks, all[w.random.IntN(seen)])
		}
		window := format.Height(w.Rules().Window)
		for _, t := range picks {
			t.mayRepeat = true
			stamps := []format.Height{w.Height(), w.Height(), w.Height() - window, w.Height() + window}
			stamp := format.StampOf(stamps[w.random.IntN(len(stamps))])
			draft.Transactions = append(draft.Transactions, w.Rules().AppendEnvelope(nil, format.Label{Stamp: stamp}, t.name))
		}
	}}
}

// Hog puts some junk of a weight into each of its blocks, for as long as it is active.
func Hog(w *World, count int, weight format.Weight, active func() bool) Fault {
	return Fault{Draft: func(draft *dag.Draft) {
		for i := 0; i < count && active(); i++ {
			draft.Transactions = append(draft.Transactions, w.envelope(w.junk(weight)))
		}
	}}
}

// RelayJunk asks each other host again and again to propose some junk of a weight, for as long as it is active.
func RelayJunk(w *World, host, count int, weight format.Weight, active func() bool) Fault {
	const interval = 200 * time.Millisecond
	w.Every(interval, func() {
		for to := 0; to < len(w.hosts) && active(); to++ {
			var request mesh.SubmitRequest
			for range count {
				request.Transactions = append(request.Transactions, w.junk(weight))
			}
			id := mesh.RequestID(w.random.Uint64())
			w.Inject(Message{Channel: mesh.Channel, From: host, To: to, Bytes: mesh.EncodeRequest(id, request)})
		}
	})
	return Fault{}
}

// junkFee is more than any client pays.
const junkFee = 1 << 40

// junk returns a transaction that is like no other.
func (w *World) junk(weight format.Weight) string {
	return Payment{Weight: weight, Fee: junkFee}.Encode(fmt.Sprint("junk ", w.random.Uint64()), 0)
}

// envelope returns that of a transaction which is proposed now.
func (w *World) envelope(tx string) []byte {
	return w.Rules().AppendEnvelope(nil, format.Label{Stamp: format.StampOf(w.Height())}, tx)
}

package chainsim

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A Fault is how a faulty host departs from an honest one. Its Core also keeps its whole log.
// The zero value departs in nothing else.
type Fault struct {
	// Send gets each message of the host in place of the network. It may use [World.Inject].
	Send func(Message)
	// Receive sees each message for the host.
	Receive func(Message)
	// Draft may change each block of its Core before that is signed.
	Draft func(*dag.Draft)
	// Stalls is asked again and again about each such block, which is not signed until it says no.
	Stalls func(*format.Epoch, dag.Draft) bool
	// SharesKey keeps its Core going when that meets a block under its key which it has not made.
	SharesKey bool
	// Signed sees each block that its Core has signed.
	Signed func(*format.Epoch, dag.Draft)
	// SourceDelay is how much longer it takes, as a source, for each piece of a feed and each transaction.
	SourceDelay time.Duration
	// Take, unless it is nil, is what it does as a source.
	Take Take
	// DropsRelayed is asked about each transaction that a peer passes on, and which it says it has adopted.
	DropsRelayed func() bool
}

// Corrupt makes a host faulty, or changes its fault.
func (w *World) Corrupt(host int, fault Fault) {
	h := w.hosts[host]
	h.fault = &fault
	h.take = fault.Take
	w.oracle.corrupted(h)
}

// never is longer than any run.
const never = 1000 * time.Hour

// Mute sends nothing.
func Mute() Fault { return Fault{Send: func(Message) {}, SourceDelay: never} }

// Garble changes a byte of each message on the mesh, so its votes are forged and its answers false.
func Garble(w *World) Fault {
	return Fault{Send: func(m Message) {
		if m.Channel == mesh.Channel {
			m.Bytes = slices.Clone(m.Bytes)
			m.Bytes[w.random.IntN(len(m.Bytes))]++
		}
		w.Inject(m)
	}}
}

// VoteTwoWays tells every other host of another header than the true one.
func VoteTwoWays(w *World) Fault {
	return Fault{Send: func(m Message) {
		vote, err := mesh.DecodeHeaderSignature(m.Bytes)
		if m.Channel == mesh.Channel && err == nil && m.To%2 == 0 {
			vote.Header[0]++
			vote.State[0]++
			m.Bytes = vote.Encode()
		}
		w.Inject(m)
	}}
}

// Equivocate sends every other validator a twin of each of its blocks, with a transaction of its own.
func Equivocate(w *World, host int) Fault {
	return Fault{Signed: func(e *format.Epoch, draft dag.Draft) {
		draft.Transactions = [][]byte{w.envelope("from a twin")}
		twin, err := draft.Sign(e.Committee, w.hosts[host].signer)
		if err != nil {
			return
		}
		for i, v := range e.Validators {
			if to := w.byKey[v.Key].number; i%2 == 0 && to != host {
				w.Inject(Message{Channel: e.Number, From: host, To: to, Bytes: twin.Bytes()})
			}
		}
	}}
}

// Starve fills each of its blocks with some bytes of junk, and sends all at once to everyone but a victim.
func Starve(w *World, victim, junkBytes int) Fault {
	const pieces = 4
	junk := w.envelope(string(make([]byte, junkBytes/pieces)))
	return Fault{
		Draft: func(draft *dag.Draft) { draft.Transactions = slices.Repeat([][]byte{junk}, pieces) },
		Send: func(m Message) {
			if m.To != victim {
				w.Inject(m)
			}
		},
	}
}

// Dawdle is honest but for its answers, as a peer and as a source, each of which comes late.
func Dawdle(w *World, by time.Duration) Fault {
	return Fault{SourceDelay: by, Send: func(m Message) {
		if _, err := mesh.DecodeReply(m.Bytes); m.Channel == mesh.Channel && err == nil {
			w.After(by, func() { w.Inject(m) })
		} else {
			w.Inject(m)
		}
	}}
}

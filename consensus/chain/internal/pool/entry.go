package pool

import (
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// An Entry is one accepted transaction. On a chain that applies every copy, each submission of the same bytes gets an
// entry of its own, unless the transaction has a sender.
type Entry struct {
	ID crypto.Digest
	// Height is the height of the entry's block, and Err is why the entry was dropped. Both are zero until the entry
	// has ended. Both stay zero if the entry turns out to be in a block that the pool has not seen.
	Height format.Height
	Err    error
	// SentOut is set once a Core or another node may have the transaction. It can then get into a block even if it is
	// dropped here.
	SentOut bool

	data     string
	traits   format.Traits
	priority format.Priority
	state    state
	// number numbers the entries in the order of their arrival.
	number uint64
	// older and younger are the entry's neighbors among all entries. olderCopy and youngerCopy are its neighbors among
	// the entries with the same id.
	older, younger         *Entry
	olderCopy, youngerCopy *Entry

	section *section
	// queue is nil if the entry has no sender. early is set while a lower sequence number is missing from that queue.
	queue *senderQueue
	early bool
	// effectivePriority is the lowest priority among the entry and those before it in its sender's queue, since it
	// cannot be applied without them.
	effectivePriority format.Priority
	// places are the entry's indexes in its section's rankings, counted from 1. A place is 0 if the entry is not in
	// that ranking.
	places [rankings]int32

	// weight is what a block is charged for the entry, whereas traits has the application's own figure. charge is what
	// the entry takes of a lot. The charge equals the weight, unless the entry outweighs a share and waits for its
	// proposer to get the first pick in a block (see [format.Draft.Choose]).
	weight, charge format.Weight
	// stamp is the stamp of the entry's last proposal. doubted is set if a Core that has stopped may have put the entry
	// in a DAG block.
	stamp   format.Stamp
	doubted bool
	// stuck is set if the entry outweighs a share and was left out twice. Being left out once may only mean that the
	// sender's earlier entries filled the block.
	stuck bool
	// missedRecheck is set if the entry's turn for a recheck came while it was forwarding.
	missedRecheck bool

	// trip changes whenever the entry joins or leaves a convoy, which invalidates its earlier [convoyItem].
	trip uint32
	// mustNotCopy is set while the entry is away, if the chain would apply a second copy too. handOvers counts the
	// nodes that may have taken the entry.
	mustNotCopy bool
	handOvers   uint8
}

type state uint8

const (
	// An entry that is forwarding is on its way to a source, and its client waits. It is in no ranking or queue yet.
	forwarding state = iota
	queued
	proposed
	away
	ended
)

// Ended reports whether the entry has left the pool.
func (e *Entry) Ended() bool { return e.state == ended }

// Forwarding reports whether the entry's client has to take the transaction to a source.
func (e *Entry) Forwarding() bool { return e.state == forwarding }

func (e *Entry) cost() int { return format.Cost(len(e.data)) }

func (e *Entry) weigh(rules *format.Rules) {
	e.weight = rules.Weigh(e.traits.Weight)
	e.charge = e.weight
	e.stuck = false
}

// holdsUpQueue reports whether the sender's next entry must stay queued. If the entries behind a stuck entry were
// proposed, they would be left out and proposed again and again, until the stuck entry gets a first pick.
func (e *Entry) holdsUpQueue() bool { return e.state == queued || (e.state == proposed && e.stuck) }

// setState changes an entry's state, and keeps the totals of its section right. Unless the entry ends, the caller must
// then place it again.
func (p *Pool) setState(e *Entry, s state) {
	p.account(e, -1)
	e.state = s
	e.doubted = false
	e.mustNotCopy = false
	p.account(e, 1)
	if s == ended {
		e.section.best.set(e, false)
		e.section.worst.set(e, false)
	}
}

// account adds an entry to the totals that belong to its state, or takes it out of them if sign is -1.
func (p *Pool) account(e *Entry, sign int) {
	t := e.section
	cost := sign * e.cost()
	switch e.state {
	case queued:
		t.queued += sign
		t.waitingCost += cost
	case proposed:
		t.proposedCost += cost
		p.proposing.cost += cost
		p.proposing.weight += int64(sign) * int64(e.charge)
	case away:
		t.waitingCost += cost
		p.entries.elsewhere += sign
	case forwarding:
		p.entries.elsewhere += sign
	case ended:
		return
	}
	if e.early {
		t.earlyCost += cost
	}
	if e.doubted {
		p.proposing.doubted += sign
	}
}

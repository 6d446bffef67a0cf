package pool

import (
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// An Entry is one accepted transaction. On a chain that does not drop copies, equal bytes are as many entries as were submitted.
type Entry struct {
	ID crypto.Digest
	// Height is the height of the entry's block, and Err is why it was dropped. Both are zero until the entry has ended.
	// They stay so if it turns out to be in a block that the pool has not seen.
	Height format.Height
	Err    error
	// SentOut is set once a Core or another node may have the transaction. It can then get into a block even if it is
	// dropped here.
	SentOut bool

	data     string
	traits   format.Traits
	priority format.Priority
	state    state
	// number counts the entries as they came.
	number uint64
	// older and younger are its neighbors among all entries, and olderCopy and youngerCopy among those with its id.
	older, younger         *Entry
	olderCopy, youngerCopy *Entry

	section *section
	// queue is nil if the entry has no sender. early is set while a lower sequence number is missing from that queue.
	queue *senderQueue
	early bool
	// effectivePriority is the lowest priority among the entry and those before it in its sender's queue, since it
	// cannot be applied without them.
	effectivePriority format.Priority
	// places are its indexes in the section's rankings, counted from 1. They are 0 where it is not ranked.
	places [rankings]int32

	// weight is what a block is charged for it, whereas traits have the application's own figure.
	// charge is what it takes of a lot. That is its weight, unless it waits for a first pick.
	weight, charge format.Weight
	// stamp is the stamp of its last proposal. doubted is set if a Core that has stopped may have put it in a DAG block.
	stamp   format.Stamp
	doubted bool
	// stuck is set if the entry outweighs a share and was left out twice. To be left out once may only mean that the
	// sender's earlier entries filled the block.
	stuck bool
	// missedRecheck is set if its turn came while it was forwarding.
	missedRecheck bool

	// trip changes whenever it joins or leaves a convoy.
	trip uint32
	// mustNotCopy is set while the entry is away, if the chain would apply a second copy too. handOvers counts the
	// nodes that may have taken it.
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

// Forwarding reports whether its client has to take the entry to a source.
func (e *Entry) Forwarding() bool { return e.state == forwarding }

func (e *Entry) cost() int { return format.Cost(len(e.data)) }

func (e *Entry) weigh(rules *format.Rules) {
	e.weight = rules.Weigh(e.traits.Weight)
	e.charge = e.weight
	e.stuck = false
}

// holdsUpQueue reports whether the sender's next entry must stay queued. Behind an entry that is stuck, all the
// sender's entries would be left out and proposed again and again, until the stuck one gets a first pick.
func (e *Entry) holdsUpQueue() bool { return e.state == queued || (e.state == proposed && e.stuck) }

// setState keeps the accounts of the entry's section. Unless the entry ends, it must then be placed again.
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

// account adds an entry to the totals that its state is part of, or with a sign of -1 takes it out.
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

package pool

import (
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// An Entry is one accepted transaction. On a chain that does not drop copies, equal bytes are as many entries as were submitted.
type Entry struct {
	ID crypto.Digest
	// Height is that of its block, and Err is why it was dropped. Both are zero until it has ended.
	// They stay so if it turns out to be in a block that the pool has not seen.
	Height format.Height
	Err    error
	// Escaped is set once a Core or another node may have it, so that it can get into a block although it is dropped here.
	Escaped bool

	data     string
	traits   format.Traits
	priority format.Priority
	state    state
	// number counts the entries as they came.
	number uint64
	// older and younger are its neighbors among all entries, and olderTwin and youngerTwin among those with its id.
	older, younger         *Entry
	olderTwin, youngerTwin *Entry

	tray *tray
	// line is nil if it has no sender. early is set while a number before its own is missing there.
	line  *line
	early bool
	// rank is the lowest priority in its line up to itself. It cannot be applied without those.
	rank format.Priority
	// places are its indexes in the tray's rankings, counted from 1. They are 0 where it is not ranked.
	places [rankings]int32

	// weight is what a block is charged for it, whereas traits have the application's own figure.
	// charge is what it takes of a lot. That is its weight, unless it waits for a first pick.
	weight, charge format.Weight
	// stamp is the one with which it was last handed. doubted is set if a Core that has stopped may have put it in a block.
	stamp   format.Stamp
	doubted bool
	// stuck is set if it outweighs a share and was left out twice. Once may only mean that those before it in its line filled the block.
	stuck bool
	// missedRecheck is set if its turn came while it was offered.
	missedRecheck bool

	// trip changes whenever it joins or leaves a convoy.
	trip uint32
	// once is set while it is away and must not be copied. handOvers counts the nodes that may have taken it so.
	once      bool
	handOvers uint8
}

type state uint8

const (
	// An offered entry is on its way to a source, and its client waits. It is in no ranking and no line yet.
	offered state = iota
	queued
	handed
	away
	ended
)

// Ended reports whether the entry has left the pool.
func (e *Entry) Ended() bool { return e.state == ended }

// Offered reports whether its client has to take the entry to a source.
func (e *Entry) Offered() bool { return e.state == offered }

func (e *Entry) cost() int { return format.Cost(len(e.data)) }

func (e *Entry) weigh(rules *format.Rules) {
	e.weight = rules.Weigh(e.traits.Weight)
	e.charge = e.weight
	e.stuck = false
}

// holdsUpLine reports whether the next of its sender must stay queued. Behind one that is stuck,
// the whole line would be left out and proposed again until that gets a first pick.
func (e *Entry) holdsUpLine() bool { return e.state == queued || (e.state == handed && e.stuck) }

// setState keeps the accounts of the entry's tray. Unless the entry ends, it must then be placed again.
func (p *Pool) setState(e *Entry, s state) {
	p.account(e, -1)
	e.state = s
	e.doubted = false
	e.once = false
	p.account(e, 1)
	if s == ended {
		e.tray.best.set(e, false)
		e.tray.worst.set(e, false)
	}
}

// account adds an entry to the totals that its state is part of, or with a sign of -1 takes it out.
func (p *Pool) account(e *Entry, sign int) {
	t := e.tray
	cost := sign * e.cost()
	switch e.state {
	case queued:
		t.queued += sign
		t.waitingCost += cost
	case handed:
		t.handedCost += cost
		p.handing.cost += cost
		p.handing.weight += int64(sign) * int64(e.charge)
	case away:
		t.waitingCost += cost
		p.entries.elsewhere += sign
	case offered:
		p.entries.elsewhere += sign
	case ended:
		return
	}
	if e.early {
		t.earlyCost += cost
	}
	if e.doubted {
		p.handing.doubted += sign
	}
}

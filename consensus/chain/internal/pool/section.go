package pool

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
)

// A section has the entries of one origin: the node's own clients, or one peer. Each section has its own limits, so
// that no peer can take the room of the clients.
type section struct {
	// best ranks the entries that could go to the Core now. worst ranks those that could be evicted, which leaves out
	// the entries that the Core has, and all but the last entry of each sender.
	best, worst  ranking
	senderQueues map[string]*senderQueue

	// queued counts the entries in the state queued. waitingCost is the cost of the entries that are queued or away.
	queued                               int
	waitingCost, proposedCost, earlyCost int

	// quota is how many of the queued entries may be proposed to the Core while the pool is held.
	quota int
	// served measures how much the Core has taken from the section, and decides whose turn it is. An idle section is
	// moved up to the pool's clock when it has entries again, so it cannot save up turns.
	served uint64
	idle   bool
}

func newSection() *section {
	return &section{best: ranking{order: bestFirst}, worst: ranking{order: worstFirst}, senderQueues: make(map[string]*senderQueue)}
}

// place puts an entry into the rankings in which it belongs. before is the previous entry in its sender's queue, or
// nil, and last is set if the entry is the last in that queue.
func (p *Pool) place(now time.Time, e, before *Entry, last bool) {
	early := e.queue != nil && !e.queue.follows(e, before)
	e.effectivePriority = e.priority
	if before != nil {
		e.effectivePriority = min(e.effectivePriority, before.effectivePriority)
	}
	if early != e.early {
		p.account(e, -1)
		e.early = early
		p.account(e, 1)
		p.watch(now, e)
	}
	itsTurn := !early && (before == nil || !before.holdsUpQueue())
	e.section.worst.set(e, last && e.state != proposed)
	e.section.best.set(e, itsTurn && e.state == queued)
}

// advance moves a queued entry whose turn it is to another state, which gives the turn to the next entry of its sender.
func (p *Pool) advance(now time.Time, e *Entry, s state) {
	p.setState(e, s)
	if e.queue == nil {
		p.place(now, e, nil, true)
		return
	}
	index, _ := e.queue.find(e.traits.Sequence)
	p.placeRange(now, e.queue, index, index+2)
}

// changed notes a new state or priority of an entry. The queues must then be put in order by [Pool.placeChanged].
func (p *Pool) changed(now time.Time, e *Entry) {
	if e.queue == nil {
		p.place(now, e, nil, true)
	} else {
		p.touch(e.queue)
	}
}

// setPriority changes an entry's priority. The entry stays out of the ranking best until it is placed again.
func (p *Pool) setPriority(now time.Time, e *Entry, priority format.Priority) {
	if priority != e.priority {
		e.section.best.set(e, false)
		e.priority = priority
		p.changed(now, e)
	}
}

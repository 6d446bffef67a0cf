package pool

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
)

// A tray has the entries of one origin: the node's own clients, or one peer. Each tray has limits of its
// own, so that no peer can take the room of the clients.
type tray struct {
	// best ranks the entries that could go to the Core now. worst ranks those that could be evicted: none
	// that the Core has, and of a line only the last.
	best, worst ranking
	lines       map[string]*line

	// queued counts the entries in that state. waitingCost is for those and for the ones that are away.
	queued                             int
	waitingCost, handedCost, earlyCost int

	// quota is how many of the queued may be handed to the Core while the pool is held.
	quota int
	// served is how far the tray has come on the clock by which trays take turns. It is behind that while the tray is idle.
	served uint64
	idle   bool
}

func newTray() *tray {
	return &tray{best: ranking{order: bestFirst}, worst: ranking{order: worstFirst}, lines: make(map[string]*line)}
}

// place puts an entry into the rankings in which it belongs. before is the one before it in its line, or nil.
func (p *Pool) place(now time.Time, e, before *Entry, last bool) {
	early := e.line != nil && !e.line.follows(e, before)
	e.rank = e.priority
	if before != nil {
		e.rank = min(e.rank, before.rank)
	}
	if early != e.early {
		p.account(e, -1)
		e.early = early
		p.account(e, 1)
		p.watch(now, e)
	}
	itsTurn := !early && (before == nil || !before.holdsUpLine())
	e.tray.worst.set(e, last && e.state != handed)
	e.tray.best.set(e, itsTurn && e.state == queued)
}

// advance takes a queued entry whose turn it is to another state, and so gives the turn to the next of its line.
func (p *Pool) advance(now time.Time, e *Entry, s state) {
	p.setState(e, s)
	if e.line == nil {
		p.place(now, e, nil, true)
		return
	}
	index, _ := e.line.find(e.traits.Sequence)
	p.placeRange(now, e.line, index, index+2)
}

// changed notes a new state or priority of an entry. The lines must then be put in order by [Pool.settle].
func (p *Pool) changed(now time.Time, e *Entry) {
	if e.line == nil {
		p.place(now, e, nil, true)
	} else {
		p.touch(e.line)
	}
}

// setPriority takes the entry out of the ranking that is ordered by that, until it is placed again.
func (p *Pool) setPriority(now time.Time, e *Entry, priority format.Priority) {
	if priority != e.priority {
		e.tray.best.set(e, false)
		e.priority = priority
		p.changed(now, e)
	}
}

// Package pool is the only owner of a transaction, from its submission until a block has it or it is dropped. No other
// package keeps a transaction, or decides where it goes next.
//
// Every validator proposes in every round. If pools were gossiped, each transaction would be ordered as many times as
// there are validators. So a transaction takes one route into a block, and is sent over more routes only when it is
// overdue. A route is the node's own Core, a peer, or a source.
//
// An accepted transaction is an [Entry], which moves between these states:
//
//	 on a validator                                  on any other node
//
//	Add, Adopt ──▶ queued ──the node has left──▶ away ◀──a source takes it── forwarding ◀── Add
//	                │  ▲                          │ ▲
//	  NextProposals │  │ LeftOut, RequeueProposed └─┘ overdue: it is sent another way
//	                ▼  │
//	              proposed to the Core
//
// An entry can end in any state, because a block has it or because it is dropped.
//
// Much depends on the chain's format. A chain of Format2 leaves out copies of a transaction, so the pool may send a
// transaction again whenever it is unsure. A chain of Format1 applies every copy, so the pool must first wait until the
// earlier copy can no longer arrive.
//
//	Question                                         File
//	Is there room, and whose place does it take?     add.go, adopt.go
//	Which is the best, and which the worst?          section.go, queue.go, ranking.go
//	How much goes to the Core, and when?             propose.go, requeue.go, favorite.go
//	What does a block change?                        deliver.go, recheck.go, skip.go
//	Which source gets a client's transaction?        forward.go, forwarder.go
//	When is it overdue, and where does it go then?   convoy.go, routes.go, transfer.go
//	What happens when a validator leaves?            leftovers.go
//	What does a change of settings do?               rules.go
//	What survives a restart?                         save.go
//
// The package is deterministic, and does no I/O.
package pool

import (
	"container/list"
	"errors"
	"iter"
	"math/rand/v2"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// Config is what a Pool is made from.
type Config struct {
	// Rules are the rules of the genesis.
	Rules *format.Rules
	// Self is the node's key, or zero.
	Self crypto.PublicKey
	Mesh *mesh.Mesh
	// Sources is the number of the node's sources.
	Sources int
	// Bytes limits the total cost of the clients' transactions that wait.
	Bytes int
	// Admits is set if the application judges transactions against its state.
	Admits bool
	Random *rand.Rand
	tuning.Switches
}

// A Pool has the transactions that a node has accepted, and has not yet seen in a block.
type Pool struct {
	config Config

	// epoch is the node's current epoch, and rules are that epoch's rules. validates is set if the node is one of its
	// validators.
	epoch     *format.Epoch
	rules     *format.Rules
	validates bool
	// height is the height of the last block that the pool has been told of.
	height format.Height

	entries registry
	// own has the transactions of the node's clients, and peers has a section for each peer that has passed some on.
	own   *section
	peers []*peerSection
	// stalled has the sender queues that lack a sequence number, ordered by their deadlines. dirty has the sender
	// queues whose entries need to be placed again.
	stalled list.List
	dirty   []*senderQueue

	proposing  proposing
	precedence precedence
	rechecks   rechecks
	resending  resending
	forwarder  *Forwarder
	dropped    dropped
	out        Output
}

// Output is what has happened in a step. The zero value means that nothing has.
type Output struct {
	// Ended are the entries that have left the pool.
	Ended []*Entry
	// Moved is set if a client that waits for room, or for its turn at a source, should look again.
	Moved bool
	// Submissions are the transactions to submit to sources. Each is answered by [Pool.Forwarded].
	Submissions []*Submission
	// Overdue reports the entries that were overdue, for the log.
	Overdue []Overdue
}

// New returns an empty Pool. Its first event must be [Pool.Restore].
func New(config Config) *Pool {
	forwarder := NewForwarder(config.Sources, config.Random)
	forwarder.switches = config.Switches
	return &Pool{
		config:     config,
		rules:      config.Rules,
		epoch:      config.Rules.First,
		entries:    registry{byID: make(map[crypto.Digest]copies)},
		own:        newSection(),
		precedence: precedence{standings: make(map[crypto.PublicKey]standing)},
		forwarder:  forwarder,
	}
}

// Flush returns and clears the output of a step.
func (p *Pool) Flush() Output {
	out := p.out
	p.out = Output{}
	return out
}

// dropsCopies reports whether the chain applies equal bytes only once, so that it is safe to send a transaction again.
func (p *Pool) dropsCopies() bool { return p.rules.Format == format.Format2 }

// sections yields the section of the node's own clients, and then the sections of the peers.
func (p *Pool) sections() iter.Seq[*section] {
	return func(yield func(*section) bool) {
		more := yield(p.own)
		for i := 0; more && i < len(p.peers); i++ {
			more = yield(p.peers[i].section)
		}
	}
}

// Enter tells the pool the node's epoch. The Core of a new epoch has no transactions yet, so all that was proposed is
// queued again.
func (p *Pool) Enter(now time.Time, e *format.Epoch) {
	p.Resume()
	if e.Number == p.epoch.Number {
		return
	}
	joins := !p.validates && e.Has(p.config.Self)
	rulesChange := e.Rules != p.rules
	p.setEpoch(e)
	p.RequeueProposed(now)
	if rulesChange {
		p.followRules(now)
	}
	p.reviewPeers()
	p.chooseFavorite(now)
	if joins {
		p.bringBack(now)
	}
}

func (p *Pool) setEpoch(e *format.Epoch) {
	p.epoch = e
	p.rules = e.Rules
	p.validates = e.Has(p.config.Self)
}

// Waiting returns the oldest entry with an id, or nil.
func (p *Pool) Waiting(id crypto.Digest) *Entry { return p.entries.byID[id].first }

// Dropped returns why a transaction was dropped, or "" if it was not dropped lately.
func (p *Pool) Dropped(id crypto.Digest) string { return p.dropped.reasons[id] }

// remove takes an entry out of the pool. The queues must then be put in order by [Pool.placeChanged].
func (p *Pool) remove(e *Entry) {
	if p.rechecks.cursor == e {
		p.rechecks.cursor = e.younger
	}
	p.entries.remove(e)
	p.setState(e, ended)
	e.leaveConvoy()
	if e.queue != nil {
		e.queue.remove(e)
		p.touch(e.queue)
	}
	e.data = "" // A convoy or a client may hold on to the entry, and must not keep its bytes in memory.
	e.queue = nil
	p.out.Ended = append(p.out.Ended, e)
	p.out.Moved = true
}

// drop ends an entry that the pool has not seen in a block, and records the reason.
func (p *Pool) drop(e *Entry, reason error) {
	e.Err = reason
	p.dropped.add(e.ID, reason)
	p.remove(e)
}

// ErrLostTrack is the reason for giving up a transaction that may or may not be in a block.
var ErrLostTrack = errors.New("the node has lost track of it")

// Package pool is the one owner of a transaction, from its submission to its end. Nothing else keeps
// one, or decides where it goes next.
//
// On a validator, a [Pool] has it in one of three states:
//
//	Add, Adopt ──▶ queued ──Hand──▶ handed to the Core ──Delivered──▶ in a block
//	                │  ▲                │      └─────────Abandon────▶ given up
//	                │  └─────Recall─────┘
//	                ▼
//	     in a batch, once the node has left ───────────────────────▶ adopted by a validator
//
// On any other node, a [Forwarder] has it until a source takes it.
//
// The package is deterministic, and does no I/O.
package pool

import (
	"fmt"
	"iter"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A Pool follows a validator's transactions until a block has them, so that it knows which missed an epoch.
type Pool struct {
	rules *format.Rules
	mesh  *mesh.Mesh

	// own has the transactions of the node's clients.
	own tray
	// leavers are the validators that have handed over their leftovers, in the order in which they began to.
	leavers []*leaver
	// handings counts the transactions that were ever handed to a Core.
	handings uint64
	// held is set while blocks wait to be applied, since more of them would only wait longer.
	held bool

	handOver handOver
}

// New returns an empty Pool, which hands over leftovers on a mesh.
func New(rules *format.Rules, m *mesh.Mesh) *Pool {
	return &Pool{rules: rules, mesh: m, handOver: handOver{turnLength: tuning.HandOverTurn}}
}

// trays yields the own tray, and then those of the leavers.
func (p *Pool) trays() iter.Seq[*tray] {
	return func(yield func(*tray) bool) {
		more := yield(&p.own)
		for i := 0; more && i < len(p.leavers); i++ {
			more = yield(&p.leavers[i].tray)
		}
	}
}

// Full reports whether [Pool.Add] would refuse a transaction. Leftovers do not count, so no leaver can lock clients out.
func (p *Pool) Full() bool { return p.own.queuedCost >= tuning.QueueBytes }

// Add queues a copy of tx, and reports whether there was room.
func (p *Pool) Add(tx []byte) bool {
	if p.Full() {
		return false
	}
	p.own.pushBack(string(tx))
	return true
}

// budget returns what may be handed to the Core of an epoch at a time. That is half of the validator's
// share of a block. The other half is for what an earlier run had proposed.
func budget(e *format.Epoch) int { return e.Share() / 2 }

// Hand returns the next transactions for the Core of an epoch, which may be none.
func (p *Pool) Hand(e *format.Epoch) []string {
	var txs []string
	for size := 0; size < tuning.HandfulBytes; {
		l := p.nextTray(budget(e))
		if l == nil || p.handedCost()+l.nextCost() > budget(e) || p.doubts(l.queued[0]) {
			break
		}
		size += l.nextCost()
		p.handings++
		txs = append(txs, l.hand(p.handings))
	}
	return txs
}

// nextTray returns the tray whose transaction goes to the Core next, or nil. It is the one that has
// least there, so no tray waits for the length of another.
//
// A leaver has no stake to lose, so its leftovers may be junk. The leavers therefore share half of the
// budget equally, so that a client's transaction finds room at once. One that is too large for its
// leaver's part waits until the Core has no other leftovers.
func (p *Pool) nextTray(budget int) *tray {
	var best *tray
	var active int
	for _, l := range p.leavers {
		if l.queuedCost+l.handedCost > 0 {
			active++
		}
		if l.ready(p.held) && (best == nil || l.precedes(best)) {
			best = &l.tray
		}
	}
	hasLeftovers := p.handedCost() > p.own.handedCost
	if best != nil && hasLeftovers && best.handedCost+best.nextCost() > budget/2/active {
		best = nil
	}
	if p.own.ready(p.held) && (best == nil || !best.precedes(&p.own)) {
		return &p.own
	}
	return best
}

func (p *Pool) handedCost() (total int) {
	for l := range p.trays() {
		total += l.handedCost
	}
	return total
}

// Handed reports whether the Core has any transaction that no block has had.
func (p *Pool) Handed() bool { return p.handedCost() > 0 }

// Hold lets the transactions that are queued now be handed to the Core, and no later ones until the
// next Hold or [Pool.Resume].
func (p *Pool) Hold() {
	p.held = true
	for l := range p.trays() {
		l.quota = len(l.queued)
	}
}

// Resume ends a [Pool.Hold].
func (p *Pool) Resume() { p.held = false }

// Withdraw forgets a transaction that the Core did not take.
func (p *Pool) Withdraw(tx string) { p.settle([]byte(tx)) }

func (p *Pool) settle(tx []byte) {
	for l := range p.trays() {
		found := l.settle(tx)
		if found {
			return
		}
	}
}

// Delivered forgets the own transactions of a block. If several crashes have filled the validator's share,
// some of the others may have been dropped. It then gives them up, and returns them.
func (p *Pool) Delivered(e *format.Epoch, self dag.Author, block *format.Block) (givenUp []string) {
	var spent int
	for _, tx := range block.Transactions {
		if tx.Proposer == self {
			p.settle(tx.Data)
			spent += format.Cost(len(tx.Data))
		}
	}
	if spent > budget(e) && spent+p.rules.MaxCost() > e.Share() {
		return p.Abandon()
	}
	return nil
}

// Recall queues again what was handed to a Core that can no longer get it into a block.
func (p *Pool) Recall() {
	for l := range p.trays() {
		l.pushFront(l.takeBack(p.handings))
	}
}

// Doubt marks all that was handed so far, to a Core that has stopped. A block may still deliver it.
func (p *Pool) Doubt() {
	for l := range p.trays() {
		l.doubted = p.handings
		l.doubtedCost = l.handedCost
	}
}

// InDoubt reports whether no block has had some of what [Pool.Doubt] marked.
func (p *Pool) InDoubt() bool {
	for l := range p.trays() {
		if l.doubtedCost > 0 {
			return true
		}
	}
	return false
}

// doubts reports whether equal bytes are in doubt. A copy must wait, or a block could not tell which of the two it has.
func (p *Pool) doubts(tx string) bool {
	for l := range p.trays() {
		if h, found := l.handed[tx]; found && h.last <= l.doubted {
			return true
		}
	}
	return false
}

// RecallDoubted is [Pool.Recall] for what is in doubt.
func (p *Pool) RecallDoubted() {
	for l := range p.trays() {
		l.pushFront(l.takeBack(l.doubted))
	}
}

// Abandon gives up what was handed to the Core, since its fate is unknown, and returns it.
func (p *Pool) Abandon() (givenUp []string) {
	for l := range p.trays() {
		givenUp = append(givenUp, l.takeBack(p.handings)...)
	}
	return givenUp
}

// Check returns an error if the pool's accounts are wrong, or if the Core of an epoch has more than its budget.
func (p *Pool) Check(e *format.Epoch) error {
	if p.handedCost() > budget(e) {
		return fmt.Errorf("the Core has transactions that cost %d, more than %d", p.handedCost(), budget(e))
	}
	for l := range p.trays() {
		if err := l.check(); err != nil {
			return err
		}
	}
	return nil
}

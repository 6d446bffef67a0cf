package chainsim

import (
	"crypto/sha256"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
)

// A ledger is the oracle's own record of what the blocks have.
type ledger struct {
	// places has all those of each transaction, in their order.
	places map[string][]place
	// uses has, for each sender and by number, what has used the number.
	uses map[string][]use
	// weights and times have each block's, by height from 0. The times count from the world's beginning.
	weights []format.Weight
	times   []time.Duration
	// before has, for a transaction of an ordered stream, the one that must be applied first.
	before map[string]string
	// overdue marks those that were waiting when their host found any overdue. No order is promised for them.
	overdue map[string]bool
}

// A place is where the chain has a transaction.
type place struct {
	height format.Height
	index  int
}

type use struct {
	tx     string
	height format.Height
	at     time.Duration
}

func newLedger() ledger {
	return ledger{
		places:  make(map[string][]place),
		uses:    make(map[string][]use),
		weights: make([]format.Weight, 1),
		times:   make([]time.Duration, 1),
		before:  make(map[string]string),
		overdue: make(map[string]bool),
	}
}

// firstHeight returns that of the first block that has a transaction, or 0.
func (l *ledger) firstHeight(tx string) format.Height { return l.firstAbove(tx, 0).height }

// firstAbove returns the first place of a transaction above a height, or the zero place.
func (l *ledger) firstAbove(tx string, height format.Height) place {
	for _, p := range l.places[tx] {
		if p.height > height {
			return p
		}
	}
	return place{}
}

func (l *ledger) next(sender string) format.Sequence { return format.Sequence(len(l.uses[sender])) }

// enter checks and records the transactions of a block that no host has applied before.
func (o *oracle) enter(block *format.Block) {
	w := o.world
	l := &o.ledger
	var weight format.Weight
	for index, tx := range block.Transactions {
		name := string(tx.Data)
		payment := w.payment(name)
		weight += max(payment.Weight, 1)
		o.checkOnce(name, block.Height)
		o.checkOrder(name, block.Height)
		o.useNumber(name, payment, block.Height)
		l.places[name] = append(l.places[name], place{height: block.Height, index: index})
	}
	l.weights = append(l.weights, weight)
	l.times = append(l.times, w.now-w.clock().Sub(time.Unix(0, int64(block.Time))))
	if limit := block.Settings.MaxBlockWeight; limit > 0 && weight > limit {
		w.fail(ErrOverweight, "block %d weighs %d", block.Height, weight)
	}
}

func (o *oracle) checkOnce(tx string, height format.Height) {
	w := o.world
	t := o.transactions[sha256.Sum256([]byte(tx))] // It is nil if a faulty host has made it up.
	if t != nil && t.buried && !t.mayRepeat {
		w.fail(ErrFate, "%.30q was dropped for good, and is in block %d", tx, height)
	}
	places := o.ledger.places[tx]
	if len(places) == 0 {
		o.counts.Transactions++
		return
	}
	last := places[len(places)-1].height
	inWindow := o.dropsCopies() && last >= o.termOf(height).windowStart
	if inWindow || (t != nil && !t.mayRepeat) {
		w.fail(ErrRepeated, "%.30q is in blocks %d and %d", tx, last, height)
	}
}

func (o *oracle) checkOrder(tx string, height format.Height) {
	l := &o.ledger
	if before, found := l.before[tx]; found && l.firstHeight(before) == 0 && !l.overdue[before] {
		o.world.fail(ErrOrder, "%.30q is in block %d, ahead of %.30q", tx, height, before)
	}
}

func (o *oracle) useNumber(tx string, p Payment, height format.Height) {
	l := &o.ledger
	switch {
	case p.Sender == "":
	case p.Sequence == l.next(p.Sender):
		l.uses[p.Sender] = append(l.uses[p.Sender], use{tx: tx, height: height, at: o.world.now})
	case o.dropsCopies():
		o.world.fail(ErrSequence, "%.30q is in block %d, and the next number is %d", tx, height, l.next(p.Sender))
	}
}

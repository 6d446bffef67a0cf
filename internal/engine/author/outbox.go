package author

import (
	"fmt"
	"slices"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/limits"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// An Outbox follows each submitted transaction until it is settled. A transaction is settled once a commit has
// delivered it, and that commit is durable and known to be within the epoch. Until then the transaction is either
// in the queue or in exactly one own block, so it is delivered only once.
type Outbox struct {
	maxPayload, maxInFlight int

	queue       [][]byte
	queuedBytes int
	ticket      Ticket     // of queue[0]
	earliest    []dag.Time // for each in the queue, the earliest time of its commit; empty without Date

	blocks   []*inFlightBlock // in log order, which is by round
	inFlight int              // the bytes of those blocks

	carried, givenUp uint64 // transactions proposed again, and given up on
}

// A Ticket numbers the transactions submitted to one engine, from 1. Those found
// in the log at a restart have ticket 0.
type Ticket uint64

// A Batch is a run of consecutive tickets.
type Batch struct {
	First Ticket
	Count int
}

// An Ack says that a commit delivered some transactions, for good.
type Ack struct {
	Batch
	Index wire.Index
}

// NewOutbox returns an outbox that proposes nothing new while maxInFlight bytes of own
// blocks are unsettled.
func NewOutbox(maxPayload, maxInFlight int) *Outbox {
	return &Outbox{maxPayload: maxPayload, maxInFlight: maxInFlight, ticket: 1}
}

// Usage is how much an outbox holds, and what became of its transactions.
type Usage struct {
	QueuedBytes, InFlightBytes int
	CarriedOver, GivenUp       uint64
}

// Usage returns a snapshot.
func (o *Outbox) Usage() Usage {
	return Usage{QueuedBytes: o.queuedBytes, InFlightBytes: o.inFlight, CarriedOver: o.carried, GivenUp: o.givenUp}
}

// Full reports whether so much is unsettled that nothing new is proposed.
func (o *Outbox) Full() bool { return o.inFlight >= o.maxInFlight }

// An inFlightBlock is an own block with transactions that are not settled yet.
type inFlightBlock struct {
	block     *dag.Block
	position  wire.Position
	tickets   []Batch // in the order of the transactions
	delivered wire.Index
	recovered bool // made by an earlier run
}

// expired reports whether no commit has delivered p and none ever will.
func (p *inFlightBlock) expired(horizon dag.Round) bool {
	return p.delivered == 0 && p.block.Ref().Round <= horizon
}

// A Load is the transactions of a block in the making.
type Load struct {
	Transactions [][]byte
	tickets      []Batch
	queued       int // how many of them are from the queue
	// Carried has the positions of the expired blocks whose transactions are proposed again in this one.
	Carried []wire.Position
}

// Submit queues transactions, which get the next tickets.
func (o *Outbox) Submit(txs [][]byte) {
	o.queue = append(o.queue, txs...)
	for _, tx := range txs {
		o.queuedBytes += len(tx) + tuning.TransactionOverhead
	}
}

// Date sets the earliest time that a commit may have if it delivers the transactions that were submitted since the
// last call.
func (o *Outbox) Date(earliest dag.Time) {
	for i := len(o.earliest) - 1; i >= 0 && o.earliest[i] > earliest; i-- {
		o.earliest[i] = earliest // the clock was set back, and its old error must not hold up the queue
	}
	for len(o.earliest) < len(o.queue) {
		o.earliest = append(o.earliest, earliest)
	}
}

// Earliest returns the earliest time for the commit of the first transaction in the queue, or 0.
func (o *Outbox) Earliest() dag.Time {
	if len(o.earliest) == 0 {
		return 0
	}
	return o.earliest[0]
}

// Ready reports whether Next would return any transaction, for a block that is dated late enough.
func (o *Outbox) Ready(horizon dag.Round) bool {
	if len(o.queue) > 0 && !o.Full() {
		return true
	}
	for _, p := range o.blocks {
		if p.block.Ref().Round > horizon {
			break
		}
		if p.expired(horizon) {
			return true
		}
	}
	return false
}

// Next returns the transactions for a new block, beginning with those of expired blocks. It stops once they take
// about the given number of bytes, or at a queued transaction whose earliest time is later than dated. The
// transactions stay in the outbox until [Outbox.Ship]. After Disown or Drain, the load must not be shipped.
func (o *Outbox) Next(horizon dag.Round, about int, dated dag.Time) (l Load) {
	room := o.maxPayload
	enough := room - min(about, room)
	for _, p := range o.blocks {
		if p.block.Ref().Round > horizon || room <= enough {
			break
		}
		if !p.expired(horizon) {
			continue
		}
		for tx := range p.block.Transactions() {
			room -= limits.TransactionPrefix + len(tx)
		}
		if room < 0 {
			break
		}
		l.Transactions = slices.AppendSeq(l.Transactions, p.block.Transactions())
		l.tickets = append(l.tickets, p.tickets...)
		l.Carried = append(l.Carried, p.position)
	}
	for l.queued < len(o.queue) && room > enough && !o.Full() {
		room -= limits.TransactionPrefix + len(o.queue[l.queued])
		tooEarly := l.queued < len(o.earliest) && o.earliest[l.queued] > dated
		if room < 0 || tooEarly {
			break
		}
		l.queued++
	}
	if l.queued > 0 {
		l.Transactions = append(l.Transactions, o.queue[:l.queued]...)
		l.tickets = append(l.tickets, Batch{First: o.ticket, Count: l.queued})
	}
	return l
}

// Ship notes that b, logged at position, has the transactions of l.
func (o *Outbox) Ship(b *dag.Block, position wire.Position, l Load) {
	for _, tx := range o.queue[:l.queued] {
		o.queuedBytes -= len(tx) + tuning.TransactionOverhead
	}
	clear(o.queue[:l.queued])
	o.queue = o.queue[l.queued:]
	o.ticket += Ticket(l.queued)
	o.earliest = o.earliest[min(l.queued, len(o.earliest)):]
	o.carried += uint64(len(l.Transactions) - l.queued)
	o.add(&inFlightBlock{block: b, position: position, tickets: l.tickets}, l.Carried)
}

// Recover is like Ship, for a block of an earlier run. If a commit has delivered the block, delivered is that
// commit, and otherwise it is 0.
func (o *Outbox) Recover(b *dag.Block, position wire.Position, delivered wire.Index, carried []wire.Position) {
	tickets := []Batch{{Count: b.TransactionCount()}}
	o.add(&inFlightBlock{block: b, position: position, tickets: tickets, delivered: delivered, recovered: true}, carried)
}

// add adds a block, and removes the expired blocks whose transactions it proposes again.
func (o *Outbox) add(p *inFlightBlock, carried []wire.Position) {
	if len(carried) > 0 {
		o.remove(func(old *inFlightBlock) bool {
			_, found := slices.BinarySearch(carried, old.position)
			return found
		})
	}
	o.blocks = append(o.blocks, p)
	o.inFlight += len(p.block.Bytes())
}

func (o *Outbox) remove(gone func(*inFlightBlock) bool) {
	o.blocks = slices.DeleteFunc(o.blocks, func(p *inFlightBlock) bool {
		if !gone(p) {
			return false
		}
		o.inFlight -= len(p.block.Bytes())
		return true
	})
}

// Deliver notes that a commit delivered an own block.
func (o *Outbox) Deliver(ref dag.Ref, index wire.Index) {
	i, found := slices.BinarySearchFunc(o.blocks, ref, func(p *inFlightBlock, ref dag.Ref) int {
		return p.block.Ref().Compare(ref)
	})
	if found {
		o.blocks[i].delivered = index
	}
}

// Settle forgets the transactions that the commits up to index have delivered, and appends an Ack for them.
func (o *Outbox) Settle(acks []Ack, index wire.Index) []Ack {
	o.remove(func(p *inFlightBlock) bool {
		if p.delivered == 0 || p.delivered > index {
			return false
		}
		for _, batch := range p.tickets {
			if batch.First != 0 {
				acks = append(acks, Ack{batch, p.delivered})
			}
		}
		return true
	})
	return acks
}

// Disown gives up the undelivered transactions of earlier runs, and reports whether there were any. It is called
// when a part of the history is missing from the log. The transactions may have been delivered or proposed again in
// that part, so to propose them once more could deliver them twice.
func (o *Outbox) Disown() bool {
	before := o.givenUp
	o.remove(func(p *inFlightBlock) bool {
		if !p.recovered || p.delivered != 0 {
			return false
		}
		o.givenUp += uint64(p.block.TransactionCount())
		return true
	})
	return o.givenUp > before
}

// A Leftover is a transaction that missed its epoch.
type Leftover struct {
	Ticket      Ticket
	Transaction []byte
}

// Drain empties the outbox and returns what was in it.
func (o *Outbox) Drain() (left []Leftover) {
	collect := func(txs [][]byte, tickets []Batch) {
		for _, batch := range tickets {
			for i, tx := range txs[:batch.Count] {
				left = append(left, Leftover{Transaction: tx})
				if batch.First != 0 {
					left[len(left)-1].Ticket = batch.First + Ticket(i)
				}
			}
			txs = txs[batch.Count:]
		}
	}
	for _, p := range o.blocks {
		collect(slices.Collect(p.block.Transactions()), p.tickets)
	}
	collect(o.queue, []Batch{{o.ticket, len(o.queue)}})
	o.blocks = nil
	o.inFlight = 0
	o.queue = nil
	o.queuedBytes = 0
	o.earliest = nil
	return left
}

// Unsettled lists the blocks with unsettled transactions, so that a mark can record them.
func (o *Outbox) Unsettled() []wire.Unsettled {
	list := make([]wire.Unsettled, len(o.blocks))
	for i, p := range o.blocks {
		list[i] = wire.Unsettled{Position: p.position, Delivered: p.delivered}
	}
	return list
}

// Check returns the first invariant of the outbox that does not hold, or nil.
func (o *Outbox) Check() error {
	if o.queuedBytes < len(o.queue)*tuning.TransactionOverhead || len(o.queue) == 0 && o.queuedBytes != 0 {
		return fmt.Errorf("%d queued transactions are counted as %d bytes", len(o.queue), o.queuedBytes)
	}
	bytes := 0
	for i, p := range o.blocks {
		if i > 0 && p.position <= o.blocks[i-1].position {
			return fmt.Errorf("own block %v is unsettled twice, or out of order", p.block.Ref())
		}
		tickets := 0
		for _, batch := range p.tickets {
			if batch.First+Ticket(batch.Count) > o.ticket && batch.First != 0 {
				return fmt.Errorf("ticket %d is both queued and in block %v", o.ticket, p.block.Ref())
			}
			tickets += batch.Count
		}
		if tickets != p.block.TransactionCount() {
			return fmt.Errorf("block %v has %d transactions and %d tickets", p.block.Ref(), p.block.TransactionCount(), tickets)
		}
		bytes += len(p.block.Bytes())
	}
	if bytes != o.inFlight {
		return fmt.Errorf("%d bytes of unsettled blocks are counted as %d", bytes, o.inFlight)
	}
	return nil
}

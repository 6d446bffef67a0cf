package chainsim

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/machine"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/pool"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A claim is one host's promise to a client. It ends just once: with a block, with a reason that the oracle agrees with, or with a crash.
type claim struct {
	*transaction
	host *host
	// entry is the pool's, or nil after a restart.
	entry *pool.Entry
	// acceptedAt and since are the time and the host's height when it came.
	acceptedAt time.Duration
	since      format.Height
	// arrival counts what the host's clients had brought by then, itself too.
	arrival int
	// offered is set until a source has taken it, and forwarded from then on. Neither is set if a validator has accepted it.
	offered, forwarded bool
	// void is set once it has ended without a block.
	void bool
}

// A book is what the oracle knows of one host's transactions.
type book struct {
	// claims are those that have not ended, and cost is what they cost together.
	claims map[crypto.Digest][]*claim
	cost   int
	// lines has those of them that have a sender.
	lines map[string][]*claim
	// adopted marks what it may still hold without a claim: for a peer, or from a save that has outlasted a crash.
	adopted map[crypto.Digest]bool
	// seen has all that it has ever had of each sender, and droppedAt is when it last dropped one of those.
	seen      map[string][]*transaction
	droppedAt map[string]time.Duration
	// arrivals are what clients have brought since its last step, and arrived counts all that they have ever brought.
	arrivals []Payment
	arrived  int
	// reasons has why it has dropped transactions in this run.
	reasons map[crypto.Digest]string
	// audited is set once all claims have been looked up in this run.
	audited bool

	crashes int
	// snapshot is the height of its last one, which it got at restoredAt. It may not have seen the blocks up to that.
	snapshot   format.Height
	restoredAt time.Duration
	// released is the height up to which it may have dropped the blocks.
	released format.Height
}

func newBook() book {
	return book{
		claims:    make(map[crypto.Digest][]*claim),
		lines:     make(map[string][]*claim),
		adopted:   make(map[crypto.Digest]bool),
		seen:      make(map[string][]*transaction),
		droppedAt: make(map[string]time.Duration),
		reasons:   make(map[crypto.Digest]string),
	}
}

// find returns the claim of an entry, or else one of the same bytes from an earlier run, or nil.
func (b *book) find(e *pool.Entry) *claim {
	claims := b.claims[e.ID]
	for _, entry := range []*pool.Entry{e, nil} {
		if i := slices.IndexFunc(claims, func(c *claim) bool { return c.entry == entry }); i >= 0 {
			return claims[i]
		}
	}
	return nil
}

func (b *book) open(c *claim) {
	b.claims[c.id] = append(b.claims[c.id], c)
	b.cost += c.cost()
	if c.Sender != "" {
		b.lines[c.Sender] = append(b.lines[c.Sender], c)
	}
}

func (b *book) close(c *claim) {
	same := func(other *claim) bool { return other == c }
	b.claims[c.id] = slices.DeleteFunc(b.claims[c.id], same)
	if len(b.claims[c.id]) == 0 {
		delete(b.claims, c.id)
	}
	b.cost -= c.cost()
	b.lines[c.Sender] = slices.DeleteFunc(b.lines[c.Sender], same)
}

// lacks reports whether the host has accepted nothing for some number of a payment's sender, from one number and below the payment's own.
func (b *book) lacks(from format.Sequence, p Payment) bool {
	numbers := make(map[format.Sequence]bool)
	for _, c := range b.lines[p.Sender] {
		if !c.offered && c.Sequence >= from && c.Sequence < p.Sequence {
			numbers[c.Sequence] = true
		}
	}
	return from+format.Sequence(len(numbers)) < p.Sequence
}

// added takes the pool's answer to a client. The entry is nil if the transaction is refused, or is in the window.
func (o *oracle) added(h *host, tx string, e *pool.Entry) {
	b := &h.book
	b.arrivals = append(b.arrivals, o.world.payment(tx))
	b.arrived++
	if e == nil {
		return
	}
	t := o.transaction(tx)
	merges := o.dropsCopies() || t.Sender != ""
	if c := b.find(e); c != nil && merges {
		c.entry = e
		return
	}
	if len(t.holders) == 0 {
		o.counts.Submitted += len(tx)
	}
	o.held(h, t)
	c := &claim{transaction: t, host: h, entry: e, acceptedAt: o.world.now, since: h.application.height(), offered: e.Forwarding()}
	c.arrival = b.arrived
	b.open(c)
	o.waiting = append(o.waiting, c)
}

// taken notes that a source has accepted what a host has offered.
func (o *oracle) taken(h *host, e *pool.Entry) {
	o.transactions[e.ID].sent = true
	if c := h.book.find(e); c != nil {
		c.offered = false
		c.forwarded = true
		c.acceptedAt = o.world.now
	}
}

// stepped follows what a step of a host does to transactions.
func (o *oracle) stepped(p *process, out *machine.Output) {
	b := &p.book
	// The entries leave the book one by one, so a reason is judged by what the pool had at the time.
	for _, e := range out.Pool.Ended {
		o.ended(p, e)
	}
	b.arrivals = nil
	if len(out.Pool.Overdue) > 0 {
		o.overdue(p.host)
	}
	if p.fault != nil {
		return
	}
	o.measure(p.host, out)
	for _, e := range out.Pool.Ended {
		o.checkReceipt(p.host, o.transactions[e.ID])
	}
	if !b.audited && p.answers() {
		b.audited = true
		o.checkClaimedReceipts(p.host)
	}
}

func (o *oracle) ended(p *process, e *pool.Entry) {
	b := &p.book
	t := o.transactions[e.ID]
	c := b.find(e)
	withdrawn := c != nil && c.offered && e.Err != nil
	switch {
	case p.fault != nil || withdrawn || o.world.plot != nil:
	case e.Err != nil:
		o.dropped(p.host, t, c, e.Err)
		t.buried = !e.SentOut && len(t.holders) == 1
	default:
		o.checkDelivered(p.host, t, e.Height)
	}
	if p.machine.Pool().Waiting(e.ID) == nil {
		delete(b.adopted, e.ID)
	}
	if c != nil {
		c.void = e.Err != nil
		b.close(c)
	}
}

// checkDelivered takes the height at which a host has found a transaction, or 0 if that is somewhere in its window.
func (o *oracle) checkDelivered(h *host, t *transaction, height format.Height) {
	matches := func(p place) bool { return p.height == height || (height == 0 && p.height <= h.application.height()) }
	if !slices.ContainsFunc(o.ledger.places[t.name], matches) {
		o.world.fail(ErrFate, "host %d has let go of %.30q for block %d, which does not have it", h.number, t.name, height)
	}
}

// overdue notes that a host sends transactions another way, so that later ones may overtake them.
// With the first format, those that it has forwarded may then be ordered twice.
func (o *oracle) overdue(h *host) {
	for _, claims := range h.book.claims {
		for _, c := range claims {
			c.mayRepeat = c.mayRepeat || (c.forwarded && !o.dropsCopiesOf(c.transaction))
			o.ledger.overdue[c.name] = true
		}
	}
}

// stopped keeps the claims of a host that has stopped in an orderly way, but for those whose clients have no answer.
func (o *oracle) stopped(h *host) {
	o.counts.Stops++
	o.endRun(h, func(c *claim) bool { return c.offered })
}

// crashed voids a host's claims. If it was storing or taking a saved pool, its next run may have them all the same.
func (o *oracle) crashed(h *host, saveMayLast bool) {
	o.counts.Crashes++
	h.book.crashes++
	for _, t := range o.all {
		if len(h.book.claims[t.id]) > 0 || h.book.adopted[t.id] {
			o.mishap(t)
		}
		// One that has adopted it forgets that, and the leaver may not have had its answer.
		t.mayRepeat = t.mayRepeat || (!o.dropsCopiesOf(t) && slices.Contains(t.adopters, h))
	}
	if saveMayLast {
		for id := range h.book.claims {
			h.book.adopted[id] = true
		}
	} else {
		clear(h.book.adopted)
	}
	o.endRun(h, func(*claim) bool { return true })
}

// endRun voids the claims that a host loses with its process.
func (o *oracle) endRun(h *host, loses func(*claim) bool) {
	b := &h.book
	for _, claims := range b.claims {
		for _, c := range slices.Clone(claims) {
			c.entry = nil
			if c.offered {
				o.unanswered(c.name)
			}
			if loses(c) {
				c.void = true
				b.close(c)
			}
		}
	}
	clear(b.reasons)
	b.audited = false
}

func (o *oracle) restored(h *host) {
	h.book.snapshot = h.application.height()
	h.book.restoredAt = o.world.now
}

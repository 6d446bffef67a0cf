package chainsim

import (
	"crypto/sha256"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A transaction is what the oracle knows of some bytes that a host has had.
type transaction struct {
	Payment
	name string
	id   crypto.Digest
	// acceptedAt is when the first host had it.
	acceptedAt time.Duration
	// holders are the hosts that have had it, once for each time. adopters are those of them that had it from a peer.
	holders, adopters []*host
	// proposers are the honest hosts that have given it to a Core.
	proposers []*host
	// sent is set once a source has taken it, or a pool has passed it on.
	sent bool
	// mishaps counts the holders that were faulty or have crashed. mishapAt is the time of the last.
	mishaps  int
	mishapAt time.Duration
	// mayRepeat is set when something happens after which Node.Submit allows a second block. With the second format that is
	// only after the window.
	mayRepeat bool
	// buried is set while its only holder has dropped it, and has said that no block can have it.
	buried bool
}

func (t *transaction) cost() int { return format.Cost(len(t.name)) }

// transaction returns that of some bytes, which is new if no host has had them.
func (o *oracle) transaction(tx string) *transaction {
	id := crypto.Digest(sha256.Sum256([]byte(tx)))
	t := o.transactions[id]
	if t == nil {
		t = &transaction{Payment: o.world.payment(tx), name: tx, id: id, acceptedAt: o.world.now}
		o.transactions[id] = t
		o.all = append(o.all, t)
	}
	return t
}

// held notes that a host has got a transaction.
func (o *oracle) held(h *host, t *transaction) {
	t.holders = append(t.holders, h)
	t.buried = false
	if t.Sender != "" {
		h.book.seen[t.Sender] = append(h.book.seen[t.Sender], t)
	}
	if h.fault != nil {
		o.exposed(t)
	}
}

// exposed notes that a faulty host has a transaction, and may do anything with it.
func (o *oracle) exposed(t *transaction) {
	t.mayRepeat = true
	o.mishap(t)
}

func (o *oracle) mishap(t *transaction) {
	t.mishaps++
	t.mishapAt = o.world.now
}

// swallowed notes that a faulty host has taken a transaction, and has not given it to its pool.
func (o *oracle) swallowed(tx string) { o.exposed(o.transaction(tx)) }

func (o *oracle) corrupted(h *host) {
	for _, t := range o.all {
		if slices.Contains(t.holders, h) {
			o.exposed(t)
		}
	}
}

// adopted notes that a peer's transaction has come to a validator. It is a repeat if the window has it.
func (o *oracle) adopted(h *host, tx string, repeat bool) {
	if repeat {
		return
	}
	t := o.transaction(tx)
	t.adopters = append(t.adopters, h)
	h.book.adopted[t.id] = true
	o.counts.HandedOn++
	o.held(h, t)
}

// unanswered notes that a source may or may not have taken a transaction, so that it goes to another or comes again.
func (o *oracle) unanswered(tx string) {
	t := o.transaction(tx)
	t.mayRepeat = t.mayRepeat || !o.dropsCopiesOf(t)
}

// repeatedByClient notes that a client gives a transaction to several hosts.
func (o *oracle) repeatedByClient(tx string) { o.unanswered(tx) }

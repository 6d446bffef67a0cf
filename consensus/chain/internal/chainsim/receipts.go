package chainsim

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A receipt is a host's answer to a lookup. At most one field is set, and none if the transaction is unknown.
type receipt struct {
	// pooled and unsigned are the two ways of waiting.
	pooled, unsigned bool
	applied          *store.Found
	reason           string
}

// answers reports whether chain.Node would answer a client now. It may be asked of a nil process.
func (p *process) answers() bool { return p != nil && p.state != nil && p.state.Current() }

// lookup is chain.Node.Lookup.
func (p *process) lookup(id crypto.Digest) (receipt, error) {
	if p.machine.Pool().Waiting(id) != nil {
		return receipt{pooled: true}, nil
	}
	found, err := p.store.Find(id, p.state.FirstReceipt())
	switch {
	case err != nil:
		return receipt{}, err
	case found == nil:
		return receipt{reason: p.machine.Pool().Dropped(id)}, nil
	case found.Height > p.state.Signed.Height:
		return receipt{unsigned: true}, nil
	}
	return receipt{applied: found}, nil
}

// Audit looks up every transaction at every honest host, and returns the first check that has failed.
func (w *World) Audit() error {
	for _, h := range w.hosts {
		for _, t := range w.oracle.all {
			w.oracle.checkReceipt(h, t)
		}
	}
	return w.err
}

// sampleReceipts looks up the newest transaction, and the next of a rotation through all.
func (o *oracle) sampleReceipts() {
	if len(o.all) == 0 {
		return
	}
	for _, h := range o.world.hosts {
		o.sampled++
		o.checkReceipt(h, o.all[len(o.all)-1])
		o.checkReceipt(h, o.all[o.sampled%len(o.all)])
	}
}

// checkClaimedReceipts looks up all that a host owes a block.
func (o *oracle) checkClaimedReceipts(h *host) {
	for _, c := range o.waiting {
		if c.host == h {
			o.checkReceipt(h, c.transaction)
		}
	}
}

func (o *oracle) checkReceipt(h *host, t *transaction) {
	// Until the next step, the oracle does not know what an arrival has displaced.
	if h.fault != nil || o.world.plot != nil || !h.process.answers() || len(h.book.arrivals) > 0 {
		return
	}
	r, err := h.process.lookup(t.id)
	if err != nil {
		o.world.fail(ErrHalted, "host %d: %v", h.number, err)
	}
	if objection := o.object(h, t, r); objection != "" {
		o.world.fail(ErrReceipt, "host %d, %.30q: %s", h.number, t.name, objection)
	}
}

// object returns what is wrong with a receipt, or "".
func (o *oracle) object(h *host, t *transaction, r receipt) string {
	b := &h.book
	seen := o.ledger.firstAbove(t.name, max(b.snapshot, b.released))
	hasSeen := seen.height > 0 && seen.height <= h.application.height()
	switch {
	case r.pooled:
		return o.objectToWaiting(h, t)
	case len(b.claims[t.id]) > 0:
		return "it was accepted, and has vanished from the pool"
	case r.applied != nil && hasSeen && r.applied.Height > seen.height:
		return fmt.Sprintf("its first block is %d, not %d", seen.height, r.applied.Height)
	case r.applied != nil:
		return o.objectToPlace(t, r.applied)
	case r.unsigned && o.ledger.firstAbove(t.name, h.shown).height == 0:
		return "no unsigned block has it"
	case r.unsigned:
		return ""
	case hasSeen:
		return fmt.Sprintf("it is in block %d, and is not found", seen.height)
	case r.reason != b.reasons[t.id]:
		return fmt.Sprintf("the reason is %q, not %q", b.reasons[t.id], r.reason)
	}
	return ""
}

func (o *oracle) objectToWaiting(h *host, t *transaction) string {
	b := &h.book
	claims := b.claims[t.id]
	if len(claims) == 0 && !b.adopted[t.id] {
		return "it waits, although it has ended or never came"
	}
	for _, c := range claims {
		came := o.ledger.firstAbove(t.name, max(c.since, b.snapshot, o.upgradedAfter)).height
		if o.dropsCopies() && came > 0 && came <= h.application.height() {
			return fmt.Sprintf("it waits, although block %d has it", came)
		}
	}
	return ""
}

func (o *oracle) objectToPlace(t *transaction, found *store.Found) string {
	if !slices.Contains(o.ledger.places[t.name], place{height: found.Height, index: found.Index}) {
		return fmt.Sprintf("it is not at index %d of block %d", found.Index, found.Height)
	}
	outcomes := o.results[found.Height].Outcomes
	if len(outcomes) == 0 {
		return ""
	}
	if want := outcomes[found.Index]; want.Code != found.Code || !bytes.Equal(want.Data, found.Data) {
		return fmt.Sprintf("its outcome is %v, not %v", want, found.Outcome)
	}
	return ""
}

package pool

import (
	"fmt"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
)

// checkFit returns an error unless a transaction fits into a block of the present epoch. The applier may have admitted
// the transaction under other rules.
func (p *Pool) checkFit(data string, weight format.Weight) error {
	if limit := p.rules.Params.MaxTransactionBytes; len(data) > limit {
		return fmt.Errorf("it does not fit the chain's settings: it has %d bytes, and MaxTransactionBytes is %d", len(data), limit)
	}
	if limit := p.rules.BlockWeight(); p.rules.Weigh(weight) > limit {
		return fmt.Errorf("it does not fit the chain's settings: it weighs %d, and MaxBlockWeight is %d", weight, limit)
	}
	return nil
}

// followRules brings the entries under the pool's rules, which may differ from those that they were accepted under.
// An entry that is forwarding is dealt with once a source has taken it.
func (p *Pool) followRules(now time.Time) {
	p.proposing.resetLots(p.rules.BlockWeight())
	for e := range p.entries.all() {
		p.account(e, -1)
		e.weigh(p.rules)
		p.account(e, 1)

		err := p.checkFit(e.data, e.traits.Weight)
		switch {
		case e.state == forwarding:
		case err != nil:
			p.drop(e, err)
		case e.mustNotCopy && p.dropsCopies():
			// The pool has seen all the blocks of the first format, and later blocks leave out copies. So the entry can
			// safely be sent again.
			p.requeue(now, e)
		case e.state == queued:
			p.watch(now, e)
		}
	}
	p.placeChanged(now)
	p.reviewUnseen(now)
	p.planRechecks()
}

package pool

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
)

// Skipped tells the pool that it will never see the blocks up to a height. Any entry may be in one of them.
//
// If the skipped blocks are all in the window, the window tells which entries they have. Nothing is proposed or sent
// until all entries have been looked up there. Otherwise the pool gives up the entries that have left the node. On a
// chain with a window it then also gives up the entries without a sender, since their clients may have given copies to
// other nodes.
func (p *Pool) Skipped(now time.Time, height format.Height) {
	r := &p.rechecks
	if height > p.height && r.unseen == 0 && p.dropsCopies() {
		r.unseen = p.height + 1
	}
	p.height = max(p.height, height)
	r.cursor = nil
	r.left = p.entries.count
	if !p.dropsCopies() {
		p.giveUpSentOut(now)
	}
	p.reviewUnseen(now)
	p.RequeueProposed(now)
}

// reviewUnseen stops looking for entries in the skipped blocks once the first of those blocks has left the window. It
// then gives up the entries that those blocks may have.
func (p *Pool) reviewUnseen(now time.Time) {
	if unseen := p.rechecks.unseen; unseen > 0 && unseen < p.rules.WindowStart(p.height) {
		for e := range p.entries.all() {
			e.SentOut = e.SentOut || (e.traits.Sender == "" && e.state != forwarding)
		}
		p.giveUpSentOut(now)
	}
}

func (p *Pool) giveUpSentOut(now time.Time) {
	for e := range p.entries.all() {
		if e.SentOut && e.state != forwarding {
			p.drop(e, ErrLostTrack)
		}
	}
	p.placeChanged(now)
}

// seen returns the height up to which the pool knows that no block has any of its entries.
func (p *Pool) seen() format.Height {
	if p.rechecks.unseen > 0 {
		return p.rechecks.unseen - 1
	}
	return p.height
}

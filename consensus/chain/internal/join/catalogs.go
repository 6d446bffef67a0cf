package join

import (
	"errors"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/follow"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

// A supplier is all that is known of one source or peer.
type supplier struct {
	follow.Supplier

	// catalog is the supplier's last catalog, or nil if the last request has failed. inquiry is the request for the
	// next catalog. If inquiry is nil, that request is sent at askAt.
	catalog *format.Catalog
	inquiry *request
	askAt   time.Time
	// heard is set once the supplier has answered since the node began to ask, even if it knows nothing of snapshots.
	heard bool

	// rotation is the number of the first rotation in which the supplier may be a sponsor again.
	rotation uint64
	// lied is set once the supplier has sent or offered something false. The node then no longer holds blocks back for
	// its offers.
	lied bool
	// restUntil is the end of the pause after a failure.
	restUntil time.Time
	// patience is how long the supplier has for an answer in an attempt, and took is how long its last answer took.
	patience, took time.Duration
}

func (s *supplier) offers(offer format.SnapshotOffer) bool {
	return s.catalog != nil && slices.Contains(s.catalog.Offers, offer)
}

// catalogs keeps the catalogs of all suppliers fresh, while the node may need a snapshot.
type catalogs struct {
	// suppliers are the node's sources, and the validators that were its peers at listedAt. They are kept when the node
	// stops asking for catalogs.
	suppliers []*supplier
	listedAt  time.Time

	open bool
	// beganAt is when the node saw the first sign that the network works, or zero.
	beganAt time.Time
	// complete is set once all suppliers have answered, or have had the time to answer. It stays set.
	complete bool
	// These fields sum up the catalogs. trimmers counts the suppliers that say that they have trimmed the node's next
	// block, and keepers counts those that say that they have it. A supplier that has given no catalog may have the
	// block, and so counts as a keeper.
	hasOffers bool
	trimmers  int
	keepers   int
	// honestPeerOffers is set if the peers that offer a usable snapshot hold more stake than may be faulty.
	honestPeerOffers bool
}

// ask takes the catalogs that have come, and asks for those that are due.
func (j *Joiner) ask(now time.Time, p *Progress, wake *alarm.Alarm) {
	all := &j.catalogs
	if !all.open || now.Sub(all.listedAt) >= tuning.CatalogInterval {
		j.listSuppliers(now, p)
	}
	all.open = true
	heard := 0
	for _, s := range all.suppliers {
		if j.asker.ended(now, s.inquiry, wake) {
			j.takeCatalog(now, s)
		}
		if s.inquiry == nil && !now.Before(s.askAt) {
			s.inquiry = j.asker.send(now, s.Supplier, format.SnapshotQuery{}, tuning.AnswerTimeout, wake)
		}
		if s.inquiry == nil {
			wake.Set(s.askAt)
		}
		if s.heard {
			heard++
		}
	}
	all.count(p.Next)
	all.honestPeerOffers = j.offeringStake(p.Signed.Epoch) > p.Signed.Epoch.Committee.Budget().Byzantine
	if all.beganAt.IsZero() && (heard > 0 || p.Drafted || p.Known > p.Applied) {
		all.beganAt = now
	}
	if all.complete || all.beganAt.IsZero() {
		return
	}
	end := all.beganAt.Add(tuning.CatalogTime)
	all.complete = heard == len(all.suppliers) || !now.Before(end)
	if !all.complete {
		wake.Set(end)
	}
}

func (j *Joiner) listSuppliers(now time.Time, p *Progress) {
	all := &j.catalogs
	known := make(map[follow.Supplier]*supplier, len(all.suppliers))
	for _, s := range all.suppliers {
		known[s.Supplier] = s
	}
	var listed []*supplier
	for _, name := range j.config.Follower.Suppliers(p.Signed.Epoch) {
		s := known[name]
		if s == nil {
			s = &supplier{Supplier: name, patience: tuning.AnswerTimeout}
		}
		delete(known, name)
		listed = append(listed, s)
	}
	for _, s := range all.suppliers {
		if known[s.Supplier] != nil {
			j.forgetCatalog(s)
		}
	}
	all.suppliers = listed
	all.listedAt = now
}

func (j *Joiner) takeCatalog(now time.Time, s *supplier) {
	r := s.inquiry
	s.inquiry = nil
	s.catalog = nil
	s.askAt = now.Add(tuning.CatalogInterval)
	if errors.Is(r.err, errors.ErrUnsupported) {
		s.heard = true
		return
	}
	catalog, err := format.DecodeCatalog(r.content)
	if r.err != nil || err != nil { // Package follow already reports a supplier that is down or faulty.
		s.askAt = now.Add(tuning.CatalogRetry)
		return
	}
	s.heard = true
	s.catalog = &catalog
	for _, offer := range catalog.Offers {
		if err := j.objection(offer); err != nil && offer.Height > j.applied && j.err == nil {
			j.complain(s, offer, err)
		}
	}
}

// count updates hasOffers, trimmers and keepers. next is the height of the block that the node needs.
func (v *catalogs) count(next format.Height) {
	v.hasOffers = false
	v.trimmers = 0
	v.keepers = 0
	for _, s := range v.suppliers {
		c := s.catalog
		switch {
		case c == nil || (c.First <= next && next <= c.Last):
			v.keepers++
		case c.First > next:
			v.trimmers++
		}
		v.hasOffers = v.hasOffers || (c != nil && len(c.Offers) > 0)
	}
}

// offeringStake returns the stake that the peers which offer any usable snapshot hold in an epoch.
func (j *Joiner) offeringStake(e *format.Epoch) (stake dag.Stake) {
	for _, s := range j.catalogs.suppliers {
		key, isPeer := s.Peer()
		author, member := e.Committee.Author(key)
		if isPeer && member && s.catalog != nil && slices.ContainsFunc(s.catalog.Offers, j.fits) {
			stake += e.Committee.Stake(author)
		}
	}
	return stake
}

func (j *Joiner) forgetCatalog(s *supplier) {
	j.asker.cancel(s.inquiry)
	s.inquiry = nil
	s.catalog = nil
	s.askAt = time.Time{}
	s.heard = false
}

func (j *Joiner) endCatalogs() {
	if !j.catalogs.open {
		return
	}
	for _, s := range j.catalogs.suppliers {
		j.forgetCatalog(s)
	}
	j.catalogs = catalogs{suppliers: j.catalogs.suppliers}
}

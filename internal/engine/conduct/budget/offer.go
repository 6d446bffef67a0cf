package budget

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
)

// A seat has the offers of one author's blocks in one strand.
type seat struct {
	// passedOver is set when a draft has had no room for a block of this seat. It is cleared when such a block is
	// referenced, or an offer ends.
	passedOver bool
	offer      offer
	// confirmed are the blocks that the peers hold, oldest first.
	confirmed []confirmed
}

// An offer names a block to the peers, who fetch it and say that they hold it.
type offer struct {
	block   *dag.Vertex // nil for none
	since   time.Time
	holders []dag.Author
	stake   dag.Stake // of the holders
	// heldAt is when most of the committee held the block, or zero. The other validators may need fetchTime more to
	// get it.
	heldAt    time.Time
	fetchTime time.Duration
	// needed is set if a round waits for it.
	needed bool
}

// A confirmed block is one that the peers hold, so it is no longer loose. If it exceeded the budget, own blocks
// reference it only from a somewhat later time, by when the peers' own offers of it are confirmed too. Otherwise
// the peers would find the referencing block too expensive in turn.
type confirmed struct {
	block *dag.Vertex
	from  time.Time
}

func (l *Budget) seatOf(ref dag.Ref) *seat { return &l.seats[l.graph.Seat(ref.Round, ref.Author)] }

// endOffers ends the offers that the parents of a new own block have made needless.
func (l *Budget) endOffers(parents []dag.Ref) {
	for i := range l.seats {
		l.seats[i].offer.needed = false
	}
	for _, ref := range parents {
		s := l.seatOf(ref)
		s.passedOver = false
		if s.offer.block != nil && s.offer.block.Round <= ref.Round {
			s.offer = offer{}
		}
		s.confirmed = slices.DeleteFunc(s.confirmed, func(c confirmed) bool { return c.block.Round <= ref.Round })
	}
}

// MustWait reports whether v, the latest block of its seat, may not be referenced yet. A block that had to be
// offered gets no vote even once it is confirmed. Otherwise its votes would be split between the validators that
// had heard the confirmation in time and those that had not.
func (l *Budget) MustWait(v *dag.Vertex) bool {
	s := l.seatOf(v.Ref)
	if len(s.confirmed) > 0 {
		if last := s.confirmed[len(s.confirmed)-1]; last.block == v || !last.from.IsZero() {
			return true
		}
	}
	crowdedOut := s.passedOver && l.Price(v) > 0
	return crowdedOut || !l.Affords(v)
}

// Offer brings the offer of one seat up to date. The argument wanted is the seat's latest block that needs an
// offer, or nil. A standing offer gives way to that block only after it has long been in vain. A quorum answers
// within roundTrip.
func (l *Budget) Offer(now time.Time, at order.Seat, wanted *dag.Vertex, roundTrip time.Duration) {
	s := &l.seats[at]
	o := &s.offer
	if o.block != nil && l.isConfirmed(now, o, roundTrip) {
		c := confirmed{block: o.block}
		if !l.Affords(o.block) {
			c.from = now.Add(l.settings.ConfirmationSpread(roundTrip))
		}
		s.confirmed = append(s.confirmed, c)
		l.markNotLoose(o.block.Ref)
	}
	s.pruneConfirmed(now)
	if o.block != nil && !l.IsLoose(o.block) {
		s.passedOver = false
	}
	if wanted != nil && !l.IsLoose(wanted) {
		wanted = nil
	}
	futile := o.heldAt.IsZero() && now.Sub(o.since) > l.settings.OfferLife()+l.settings.OfferTime(roundTrip)
	unwanted := wanted == nil && !o.needed
	if unwanted || o.block == nil || !l.IsLoose(o.block) || futile && !o.needed && o.block != wanted {
		*o = offer{block: wanted, since: now}
	}
}

// Need offers a block without which no quorum can be had. It reports whether that is a new offer.
func (l *Budget) Need(now time.Time, v *dag.Vertex) (isNew bool) {
	o := &l.seatOf(v.Ref).offer
	isNew = o.block != v
	if isNew {
		*o = offer{block: v, since: now}
	}
	o.needed = true
	return isNew
}

// pruneConfirmed finds the newest confirmed block that may be referenced by now, clears its time, and drops the
// older ones.
func (s *seat) pruneConfirmed(now time.Time) {
	for i, c := range slices.Backward(s.confirmed) {
		if !now.Before(c.from) {
			s.confirmed[i].from = time.Time{}
			s.confirmed = slices.Delete(s.confirmed, 0, i)
			return
		}
	}
}

// isConfirmed reports whether enough validators hold an offered block. The faulty may claim so falsely, so the
// answer depends on who claims it:
//   - If all validators do, nobody has to fetch the block, and it is confirmed at once.
//   - If a quorum does, the rest get a short time to fetch it. They are too few to hold up delivery, and can vote
//     ahead.
//   - If about three fifths do, or all the honest validators that are not behind, the rest get the time that the
//     slowest link needs for all that is on offer.
//
// The rest get no time if a round is waiting for the block. An honest validator has then referenced as much
// already, which they have to fetch anyway.
func (l *Budget) isConfirmed(now time.Time, o *offer, roundTrip time.Duration) bool {
	spare := order.SpareStake(l.committee)
	if o.heldAt.IsZero() && o.stake+max(spare, l.behind) >= l.committee.Quorum() {
		o.heldAt = now
		o.fetchTime = tuning.FetchTime(l.bytesToFetch(o.block))
	}
	wait := l.settings.OfferTime(roundTrip) + o.fetchTime
	switch {
	case o.needed:
		wait = 0
	case o.stake >= l.committee.Quorum():
		wait -= tuning.HeadStart(o.fetchTime, l.rationed())
	}
	return o.stake == l.committee.TotalStake() || !o.heldAt.IsZero() && now.Sub(o.heldAt) >= wait
}

// bytesToFetch returns the most that a peer has to get before it holds an offered block.
func (l *Budget) bytesToFetch(v *dag.Vertex) (bytes int64) {
	tops := []dag.Ref{v.Ref}
	if l.Price(v) > 0 { // it comes in one listing with the other offers
		tops = l.Offered()
	}
	l.history(tops, func(b *looseBlock) { bytes += b.bytes })
	return bytes
}

// Offered returns the blocks of the standing offers.
func (l *Budget) Offered() (refs []dag.Ref) {
	for i := range l.seats {
		if block := l.seats[i].offer.block; block != nil {
			refs = append(refs, block.Ref)
		}
	}
	return refs
}

// Holds notes that a validator has a block, or needs no offer of it.
func (l *Budget) Holds(holder dag.Author, ref dag.Ref) {
	o := &l.seatOf(ref).offer
	if o.block != nil && o.block.Ref == ref && !slices.Contains(o.holders, holder) {
		o.holders = append(o.holders, holder)
		o.stake += l.committee.Stake(holder)
	}
}

// Confirmed returns the newest confirmed block of a seat that may be referenced by now, or nil.
func (l *Budget) Confirmed(at order.Seat) *dag.Vertex {
	if confirmed := l.seats[at].confirmed; len(confirmed) > 0 && confirmed[0].from.IsZero() {
		return confirmed[0].block
	}
	return nil
}

package heavy

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
)

// An offer names a block to the peers, who fetch it and say that they hold it.
type offer struct {
	block   *dag.Vertex // nil for none
	since   time.Time   // when it was made, or the block ceased to be loose
	holders []dag.Author
	stake   dag.Stake // of the holders
	stage   stage
	until   time.Time // when the stage ends, unless it is the first or the last
}

type stage uint8

// An offer goes through these stages in order.
const (
	offered stage = iota
	// A quorum has it. That may include the faulty, so the rest get time in proportion to its size.
	spreading
	// Others' blocks may bring it. Peers get this far at different moments, so if it was heavy,
	// own blocks wait a little more.
	spread
	taken
)

func (l *Loose) offerFor(ref dag.Ref) *offer { return &l.offers[l.graph.Seat(ref.Round, ref.Author)] }

// endOffers notes the parents of an own block.
func (l *Loose) endOffers(linked []dag.Ref) {
	for _, ref := range linked {
		if o := l.offerFor(ref); o.block != nil && o.block.Round <= ref.Round {
			*o = offer{}
		}
	}
}

// MustWait reports whether v is not to be linked yet.
func (l *Loose) MustWait(v *dag.Vertex) bool {
	return l.offerFor(v.Ref).stage == spread || l.Weight(v) > 0
}

// Offer keeps up the offer of one seat, whose latest block that needs one is wanted, or nil. A
// standing offer gives way to that only if it has come to nothing for long. A quorum answers within roundTrip.
func (l *Loose) Offer(now time.Time, seat order.Seat, wanted *dag.Vertex, roundTrip time.Duration) {
	o := &l.offers[seat]
	stageTime := l.settings.OfferStage(roundTrip)
	waiting := o.stage == offered || o.stage == taken
	outdated := o.block != wanted && waiting && now.Sub(o.since) > l.settings.OfferLife()+stageTime
	if wanted == nil || o.block == nil || o.block.Delivered || outdated {
		*o = offer{block: wanted, since: now}
	}
	l.advance(now, o, stageTime)
}

func (l *Loose) advance(now time.Time, o *offer, stageTime time.Duration) {
	committee := l.graph.Committee()
	switch {
	case o.stage == offered && o.stake >= committee.Quorum():
		o.stage = spreading
		o.until = now.Add(stageTime + tuning.FetchTime(l.bytesToFetch(o.block)))
	case o.stage == spread && !now.Before(o.until):
		o.stage = taken
		o.since = now
	}
	if o.stage == spreading && (o.stake == committee.TotalStake() || !now.Before(o.until)) {
		o.stage = taken
		if l.Weight(o.block) > 0 {
			o.stage = spread
		}
		o.since = now
		o.until = now.Add(stageTime)
		l.tie(o.block.Ref)
	}
}

// bytesToFetch returns the most that a peer has to get before it holds an offered block.
func (l *Loose) bytesToFetch(v *dag.Vertex) (bytes int64) {
	tops := []dag.Ref{v.Ref}
	if l.Weight(v) > 0 { // it comes in one listing with the other offers
		tops = l.Offered()
	}
	l.history(tops, func(b *looseBlock) { bytes += b.bytes })
	return bytes
}

// Offered returns the blocks of the standing offers.
func (l *Loose) Offered() (refs []dag.Ref) {
	for _, o := range l.offers {
		if o.block != nil {
			refs = append(refs, o.block.Ref)
		}
	}
	return refs
}

// Holds notes that a validator has a block, or needs no offer of it.
func (l *Loose) Holds(holder dag.Author, ref dag.Ref) {
	o := l.offerFor(ref)
	if o.block == nil || o.block.Ref != ref || slices.Contains(o.holders, holder) {
		return
	}
	o.holders = append(o.holders, holder)
	o.stake += l.graph.Committee().Stake(holder)
}

// Taken returns the offered block of a seat if it may be linked, or nil.
func (l *Loose) Taken(seat order.Seat) *dag.Vertex {
	if o := &l.offers[seat]; o.stage == taken {
		return o.block
	}
	return nil
}

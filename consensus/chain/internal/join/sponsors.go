package join

import (
	"cmp"
	"fmt"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

// A sponsorOrder lets each supplier sponsor one attempt in each rotation, however many snapshots it offers. A supplier
// that has lied sits out the next rotation too.
//
// Within a rotation, small snapshots come first. So if a true snapshot is on offer, a false snapshot that claims to be
// huge costs only about as much time as the true one.
type sponsorOrder struct {
	rotation uint64
	// partTime is the time for each part that is asked of all attempts of a rotation. tooFast is set once an attempt
	// has been ended for missing that pace, and makes the next rotation's pace slower.
	partTime time.Duration
	tooFast  bool
	// refusedAt says when the application refused each offer. An offer is remembered for as long as any supplier makes
	// it.
	refusedAt map[format.SnapshotOffer]time.Time
}

// A candidate is the offer that a supplier would sponsor, and the first rotation in which it may do so.
type candidate struct {
	sponsor  *supplier
	offer    format.SnapshotOffer
	rotation uint64
}

// objection returns why the node's settings rule out an offer, or nil.
func (j *Joiner) objection(offer format.SnapshotOffer) error {
	switch {
	case offer.Height < j.config.Trusted:
		return fmt.Errorf("it is below the height of Config.Trusted, %d", j.config.Trusted)
	case offer.Bytes() > j.config.MaxBytes:
		return fmt.Errorf("it has %d bytes, more than Config.Snapshots.MaxBytes (%d)", offer.Bytes(), j.config.MaxBytes)
	}
	return nil
}

func (j *Joiner) fits(offer format.SnapshotOffer) bool {
	restorable := !j.config.Once || j.applied == 0
	return restorable && offer.Height > j.applied && j.objection(offer) == nil
}

// worthTheRisk reports whether a supplier's offers count. A false snapshot may spoil the application, and only a true
// snapshot mends that. So a node that can do without a snapshot believes its peers only if an honest peer must have a
// snapshot. Otherwise one faulty validator could take a second validator out of the quorum for good.
func (j *Joiner) worthTheRisk(s *supplier) bool {
	_, isPeer := s.Peer()
	return !isPeer || j.catalogs.honestPeerOffers || j.need.stranded || j.need.spoiled
}

// openOffers yields the offers of a supplier that the node could take now.
func (j *Joiner) openOffers(now time.Time, s *supplier) iter.Seq[format.SnapshotOffer] {
	return func(yield func(format.SnapshotOffer) bool) {
		if s.catalog == nil || !j.worthTheRisk(s) {
			return
		}
		for i, offer := range s.catalog.Offers {
			repeated := slices.Contains(s.catalog.Offers[:i], offer)
			open := !repeated && j.fits(offer) && now.Sub(j.sponsorOrder.refusedAt[offer]) >= tuning.RefusalTime
			if open && !yield(offer) {
				return
			}
		}
	}
}

// outvoted marks the offers that fewer suppliers make than some other offer. It does so only if the application can be
// restored only once. Honest suppliers cut a state into the same bytes. So liars can ruin the application only if they
// are as many as the largest group of honest suppliers that share a snapshot.
func (j *Joiner) outvoted(now time.Time) map[format.SnapshotOffer]bool {
	if !j.config.Once {
		return nil
	}
	support := make(map[format.SnapshotOffer]int)
	most := 0
	for _, s := range j.catalogs.suppliers {
		for offer := range j.openOffers(now, s) {
			support[offer]++
			most = max(most, support[offer])
		}
	}
	outvoted := make(map[format.SnapshotOffer]bool)
	for offer, count := range support {
		outvoted[offer] = count < most
	}
	return outvoted
}

// bestOffer returns the supplier's offer that was never refused, or else was refused longest ago. Among equals it
// prefers the staged offer, and then the newest.
func (j *Joiner) bestOffer(now time.Time, s *supplier, outvoted map[format.SnapshotOffer]bool) (best format.SnapshotOffer, found bool) {
	refusedAt := j.sponsorOrder.refusedAt
	for offer := range j.openOffers(now, s) {
		if outvoted[offer] {
			continue
		}
		order := cmp.Or(refusedAt[best].Compare(refusedAt[offer]), j.compareStaged(offer, best), cmp.Compare(offer.Height, best.Height))
		if !found || order > 0 {
			best = offer
			found = true
		}
	}
	return best, found
}

// compareStaged ranks the staged offer above any other.
func (j *Joiner) compareStaged(a, b format.SnapshotOffer) int {
	switch staged := j.stage.Offer; {
	case a == staged && b != staged:
		return 1
	case a != staged && b == staged:
		return -1
	}
	return 0
}

func (j *Joiner) candidates(now time.Time) (candidates []candidate) {
	outvoted := j.outvoted(now)
	for _, s := range j.catalogs.suppliers {
		if offer, found := j.bestOffer(now, s, outvoted); found {
			candidates = append(candidates, candidate{sponsor: s, offer: offer, rotation: max(s.rotation, j.sponsorOrder.rotation)})
		}
	}
	return candidates
}

// review ends an attempt that has to give way, and begins a new attempt if there is none.
func (j *Joiner) review(now time.Time, p *Progress, wake *alarm.Alarm) {
	candidates := j.candidates(now)
	if j.attempt != nil {
		j.challenge(now, candidates)
	}
	if j.attempt != nil || len(candidates) == 0 || !j.catalogs.complete || j.stage.whole() {
		return
	}
	// A new node that has begun to apply blocks starts no further attempt.
	if j.applied > 0 && !j.need.spoiled && !j.need.stranded {
		return
	}
	next, found := j.choose(now, candidates)
	if !found {
		return
	}
	r := &j.sponsorOrder
	if next.rotation > r.rotation && r.tooFast {
		r.partTime = min(2*r.partTime, tuning.LongestPartTime)
		r.tooFast = false
	}
	r.rotation = next.rotation
	maps.DeleteFunc(r.refusedAt, func(offer format.SnapshotOffer, _ time.Time) bool {
		return !slices.ContainsFunc(j.catalogs.suppliers, func(s *supplier) bool { return s.offers(offer) })
	})
	j.beginAttempt(now, p, next)
	j.pursue(now, wake)
}

// challenge ends the attempt if it must give way to a candidate that waits. While no candidate waits, the attempt may
// take any time.
func (j *Joiner) challenge(now time.Time, candidates []candidate) {
	a := j.attempt
	// A candidate with the same offer does not wait once the manifest has come, since it can then help with the parts.
	waits := func(b candidate) bool { return b.sponsor != a.sponsor && (b.offer != a.offer || !j.hasManifest()) }
	undercuts := func(b candidate) bool {
		return waits(b) && b.rotation == j.sponsorOrder.rotation && !now.Before(b.sponsor.restUntil) && j.dwarfs(a.offer, b.offer)
	}
	switch {
	case now.After(a.due) && slices.ContainsFunc(candidates, waits) && j.config.Uses(tuning.SponsorPace):
		j.sponsorOrder.tooFast = true
		j.failAttempt(now, fmt.Errorf("it takes more than %v for each MiB, and another supplier waits", j.sponsorOrder.partTime))
	case slices.ContainsFunc(candidates, undercuts):
		j.endAttempt() // The sponsor keeps its turn.
	}
}

// dwarfs reports whether the offer large is so much larger than the offer small that it has to wait. Whatever is staged
// of the large snapshot would be lost, so those bytes are added to the cost of the small one. A liar's small offer
// therefore cannot undo a download that is half done.
func (j *Joiner) dwarfs(large, small format.SnapshotOffer) bool {
	cost := small.Bytes()
	if large == j.stage.Offer {
		cost += j.stage.fetched
	}
	return tuning.SizeSlack*cost < large.Bytes() && j.config.Uses(tuning.SmallFirst)
}

// choose picks the next sponsor among the candidates of the earliest rotation. It finds none while all of those are
// resting. Among the offers that no other dwarfs, it prefers the staged offer, then the offer that most suppliers make,
// and then the newest.
func (j *Joiner) choose(now time.Time, candidates []candidate) (_ candidate, found bool) {
	first := slices.MinFunc(candidates, func(a, b candidate) int { return cmp.Compare(a.rotation, b.rotation) }).rotation
	candidates = slices.DeleteFunc(candidates, func(b candidate) bool { return b.rotation > first || now.Before(b.sponsor.restUntil) })
	if len(candidates) == 0 {
		return candidate{}, false
	}
	least := slices.MinFunc(candidates, func(a, b candidate) int { return cmp.Compare(a.offer.Bytes(), b.offer.Bytes()) }).offer
	candidates = slices.DeleteFunc(candidates, func(b candidate) bool { return j.dwarfs(b.offer, least) })
	support := make(map[format.SnapshotOffer]int)
	for _, b := range candidates {
		support[b.offer]++
	}
	return slices.MaxFunc(candidates, func(a, b candidate) int {
		return cmp.Or(j.compareStaged(a.offer, b.offer), cmp.Compare(support[a.offer], support[b.offer]), cmp.Compare(a.offer.Height, b.offer.Height))
	}), true
}

// spendTurn makes a supplier wait for the next rotation.
func (r *sponsorOrder) spendTurn(s *supplier) { s.rotation = max(s.rotation, r.rotation+1) }

// markLiar makes a liar sit out the next rotation, so that it waits for all other suppliers no matter when it has had
// its turn in this rotation.
func (r *sponsorOrder) markLiar(s *supplier) {
	s.rotation = r.rotation + 2
	s.lied = true
}

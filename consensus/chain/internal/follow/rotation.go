package follow

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
)

// A rotation gives the turn to the supplier that has waited longest. The next rotation begins when that supplier has
// already had a turn in the present one.
//
// All turns of one rotation have the same length, and nothing that a supplier sends makes its turn longer. An honest
// supplier may need more time, so turns grow after a rotation in which a turn was too short.
type rotation struct {
	length time.Duration
	// last has the number of each supplier's last turn, and count is the number of turns so far.
	last  map[Supplier]uint64
	count uint64

	// countBefore and heightBefore are the count and the node's height when the rotation began.
	countBefore  uint64
	heightBefore format.Height
	// cut is set if a turn of this rotation was too short.
	cut bool
}

func newRotation() rotation {
	return rotation{length: tuning.FeedTurn, last: make(map[Supplier]uint64)}
}

// next gives the turn to one of the candidates. height is the node's height, by which the rotation sees progress.
func (r *rotation) next(candidates []Supplier, height format.Height) Supplier {
	s := slices.MinFunc(candidates, func(a, b Supplier) int { return cmp.Compare(r.last[a], r.last[b]) })
	if r.last[s] > r.countBefore {
		r.rotate(height)
	}
	r.count++
	r.last[s] = r.count
	return s
}

func (r *rotation) rotate(height format.Height) {
	longest := tuning.LongestFeedTurn
	if height > r.heightBefore {
		longest = max(r.length/2, tuning.LongFeedTurn)
	}
	if r.cut {
		r.length = min(2*r.length, longest)
	}
	r.countBefore = r.count
	r.heightBefore = height
	r.cut = false
}

// shorten makes turns as short as they were at first.
func (r *rotation) shorten() {
	r.length = tuning.FeedTurn
	r.cut = false
}

// keepOnly forgets the suppliers that are no longer listed.
func (r *rotation) keepOnly(listed map[Supplier]bool) {
	maps.DeleteFunc(r.last, func(s Supplier, _ uint64) bool { return !listed[s] })
}

package pace

import (
	"cmp"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// A Window makes own blocks follow the links. It limits the bytes that a quorum has not yet
// received, so that a block reaches a quorum within a target time. Overload then becomes a
// queue of transactions, and not ever larger blocks.
type Window struct {
	committee *dag.Committee
	self      dag.Author
	// target is how much longer than on an empty link a block may take.
	target time.Duration

	peers           []outlet // by author
	limit, inFlight int
	stale           bool     // a peer's limit has changed
	flights         []flight // by round
}

type outlet struct {
	taken dag.Round // the highest own block that the peer has
	limit int
}

type flight struct {
	round dag.Round
	bytes int
	stake dag.Stake // that has it
}

// A limit starts at leastLimit, so that a block is about what TCP sends before it knows the
// link, and never falls below.
const leastLimit = 2 * leastCopy

// NewWindow returns the window of validator self.
func NewWindow(c *dag.Committee, self dag.Author, target time.Duration) *Window {
	w := &Window{committee: c, self: self, target: target, peers: slices.Repeat([]outlet{{limit: leastLimit}}, c.Size()), stale: true}
	w.peers[self].limit = 1 << 30
	return w
}

// Limit returns how many bytes may be in flight: what a quorum can take.
func (w *Window) Limit() int {
	if w.stale {
		authors := make([]dag.Author, len(w.peers))
		for a := range authors {
			authors[a] = dag.Author(a)
		}
		slices.SortFunc(authors, func(a, b dag.Author) int { return cmp.Compare(w.peers[b].limit, w.peers[a].limit) })
		for stake := dag.Stake(0); stake < w.committee.Quorum(); authors = authors[1:] {
			stake, w.limit = stake+w.committee.Stake(authors[0]), w.peers[authors[0]].limit
		}
		w.stale = false
	}
	return w.limit
}

// InFlight returns the bytes that a quorum has yet to receive.
func (w *Window) InFlight() int { return w.inFlight }

// Room returns how many bytes of transactions the next block should have. It is at most half
// of the limit, so that one block crosses while another is acknowledged.
func (w *Window) Room() int { return min(w.Limit()-w.inFlight, w.Limit()/2) }

// Sent notes an own block with transactions.
func (w *Window) Sent(r dag.Round, bytes int) {
	w.inFlight += bytes
	w.flights = append(w.flights, flight{round: r, bytes: bytes})
	w.Taken(w.self, r)
}

// Taken notes that a peer has the own block of round r, and needs no earlier one sent.
func (w *Window) Taken(peer dag.Author, r dag.Round) {
	if len(w.flights) == 0 {
		return
	}
	before := w.peers[peer].taken
	w.peers[peer].taken = max(before, min(r, w.flights[len(w.flights)-1].round))
	for i := len(w.flights) - 1; i >= 0 && w.flights[i].round > before; i-- {
		if w.flights[i].round <= r {
			w.flights[i].stake += w.committee.Stake(peer)
		}
	}
	for len(w.flights) > 0 && w.flights[0].stake >= w.committee.Quorum() {
		w.inFlight, w.flights = w.inFlight-w.flights[0].bytes, w.flights[1:]
	}
}

// Used returns how much of the limit a block of some bytes, sent now, puts to the test.
func (w *Window) Used(bytes int) int { return max(w.inFlight, 2*bytes) }

// Timed notes that a block was delayed by queued on its way to a peer, while used bytes of
// the limit were in use.
func (w *Window) Timed(peer dag.Author, used int, queued time.Duration) {
	p := &w.peers[peer]
	limit := int(float64(used) * min(float64(w.target)/float64(max(queued, 1)), 4))
	if queued <= w.target {
		limit = max(limit, p.limit)
	}
	limit = max(limit, leastLimit)
	w.stale, p.limit = w.stale || limit != p.limit, limit
}

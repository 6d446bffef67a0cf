package pace

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
)

// A Window fits the size of own blocks to the links. It limits the bytes that a quorum has not yet received, so
// that each block reaches a quorum within a target time. Under overload the queue of transactions then grows, and
// the blocks do not.
type Window struct {
	committee *dag.Committee
	self      dag.Author
	settings  *tuning.Settings

	receivers []receiver // by author
	// limit is what a quorum of the receivers can take. It is stale once the limit of any receiver has changed.
	limit int
	stale bool

	blocks     []sentBlock // that a quorum has yet to receive, by round
	unreceived int         // their bytes
}

type receiver struct {
	has   dag.Round // the highest own block that it has
	limit int       // the bytes that it can take within the target time
	// assumed takes the place of limit while the receiver is behind, and is 0 otherwise.
	assumed int
}

func (r *receiver) takes() int { return cmp.Or(r.assumed, r.limit) }

type sentBlock struct {
	round dag.Round
	bytes int
	stake dag.Stake // that has it
}

// unlimited is more bytes than any block has, and fits in 32 bits.
const unlimited = 1 << 30

// NewWindow returns the window of validator self.
func NewWindow(c *dag.Committee, self dag.Author, settings *tuning.Settings) *Window {
	receivers := slices.Repeat([]receiver{{limit: tuning.LeastWindowBytes}}, c.Size())
	receivers[self].limit = unlimited
	return &Window{committee: c, self: self, settings: settings, receivers: receivers, stale: true}
}

// Limit returns how many bytes may be unreceived: what a quorum can take.
func (w *Window) Limit() int {
	if !w.stale {
		return w.limit
	}
	w.stale = false
	widestFirst := make([]dag.Author, len(w.receivers))
	for a := range widestFirst {
		widestFirst[a] = dag.Author(a)
	}
	slices.SortFunc(widestFirst, func(a, b dag.Author) int { return cmp.Compare(w.receivers[b].takes(), w.receivers[a].takes()) })
	var stake dag.Stake
	for _, a := range widestFirst {
		w.limit = w.receivers[a].takes()
		stake += w.committee.Stake(a)
		if stake >= w.committee.Quorum() {
			break
		}
	}
	return w.limit
}

// Unreceived returns the bytes that a quorum has yet to receive.
func (w *Window) Unreceived() int { return w.unreceived }

// Room returns how many bytes of transactions the next block should have. That is at most half of the limit, so
// that one block can cross the link while the one before is being acknowledged.
func (w *Window) Room() int {
	if !w.settings.Uses(tuning.Window) {
		return unlimited
	}
	return min(w.Limit()-w.unreceived, w.Limit()/2)
}

// Sent notes an own block with transactions.
func (w *Window) Sent(r dag.Round, bytes int) {
	w.unreceived += bytes
	w.blocks = append(w.blocks, sentBlock{round: r, bytes: bytes})
	w.Received(w.self, r)
}

// Received notes that a peer has the own block of round r, and needs no earlier one sent.
func (w *Window) Received(peer dag.Author, r dag.Round) {
	if len(w.blocks) == 0 {
		return
	}
	before := w.receivers[peer].has
	w.receivers[peer].has = max(before, min(r, w.blocks[len(w.blocks)-1].round))
	for i := len(w.blocks) - 1; i >= 0 && w.blocks[i].round > before; i-- {
		if w.blocks[i].round <= r {
			w.blocks[i].stake += w.committee.Stake(peer)
		}
	}
	for len(w.blocks) > 0 && w.blocks[0].stake >= w.committee.Quorum() {
		w.unreceived -= w.blocks[0].bytes
		w.blocks = w.blocks[1:]
	}
}

// LeaveBehind tells the window which peers are behind. They vote without having the own blocks so far, and so count
// as having received them. If a quorum can spare these peers, they do not limit the window. If it cannot, too few
// validators would be left to deliver commits, so own blocks are kept as small as possible until some of the peers
// have caught up.
func (w *Window) LeaveBehind(peers []dag.Author) {
	var stake dag.Stake
	for _, a := range peers {
		stake += w.committee.Stake(a)
		if len(w.blocks) > 0 {
			w.Received(a, w.blocks[len(w.blocks)-1].round)
		}
	}
	takes := unlimited
	if order.HasHonest(w.committee, stake) {
		takes = tuning.LeastWindowBytes
	}
	for a := range dag.Author(len(w.receivers)) {
		assumed := 0
		if slices.Contains(peers, a) {
			assumed = takes
		}
		w.stale = w.stale || assumed != w.receivers[a].assumed
		w.receivers[a].assumed = assumed
	}
}

// Used returns how much of the limit would be in use if a block of some bytes were sent now. The block's delay says
// something about the limit only if that is a large part of it.
func (w *Window) Used(bytes int) int { return max(w.unreceived, 2*bytes) }

// Timed adjusts a peer's limit, after a block has spent the time queued in queues on its way to the peer, while
// used bytes of the limit were in use.
func (w *Window) Timed(peer dag.Author, used int, queued time.Duration) {
	to := &w.receivers[peer]
	target := w.settings.WindowTarget()
	factor := min(float64(target)/float64(max(queued, 1)), tuning.WindowGrowth)
	limit := max(int(float64(used)*factor), tuning.LeastWindowBytes)
	if queued <= target {
		limit = max(limit, to.limit)
	}
	if limit != to.limit {
		to.limit = limit
		w.stale = true
	}
}

// Check returns an error if the window has lost count, which would stop own blocks for good.
func (w *Window) Check() error {
	bytes := 0
	for _, b := range w.blocks {
		bytes += b.bytes
		if b.stake > w.committee.TotalStake() {
			return fmt.Errorf("a receiver of the own block of round %d is counted twice", b.round)
		}
	}
	if bytes != w.unreceived {
		return fmt.Errorf("%d unreceived bytes are counted as %d", bytes, w.unreceived)
	}
	return nil
}

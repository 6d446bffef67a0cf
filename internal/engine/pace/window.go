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

// A Window makes own blocks follow the links. It limits the bytes that a quorum has not yet
// received, so that a block reaches a quorum within a target time. Overload then becomes a
// queue of transactions, and not ever larger blocks.
type Window struct {
	committee *dag.Committee
	self      dag.Author
	settings  *tuning.Settings

	receivers []receiver // by author
	// limit is what a quorum of them can take. It is stale once any of theirs has changed.
	limit int
	stale bool

	blocks     []sentBlock // that a quorum has yet to receive, by round
	unreceived int         // their bytes
}

type receiver struct {
	has   dag.Round // the highest own block that it has
	limit int       // the bytes that it can take within the target time
	// assumed takes the place of limit while it is behind, and is 0 otherwise.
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

// Room returns how many bytes of transactions the next block should have. It is at most half
// of the limit, so that one block crosses while another is acknowledged.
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

// LeaveBehind sets the peers that are behind. They vote without the own blocks so far, and so count as
// having them. If a quorum can spare them, they limit nothing. If there are more, too few would be left
// to deliver, so own blocks are as small as can be until some have caught up.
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

// Used returns how much of the limit a block of some bytes, sent now, puts to the test.
func (w *Window) Used(bytes int) int { return max(w.unreceived, 2*bytes) }

// Timed notes that a block was delayed by queued on its way to a peer, while used bytes of
// the limit were in use.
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

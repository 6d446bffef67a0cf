package join

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A need is why a node wants a snapshot.
//
// A supplier may lie about whether it keeps a block or has trimmed it, so neither claim decides anything. A node counts
// as stranded only by what it measures itself: it has waited for blocks so long that each supplier that may keep them
// has had a turn.
type need struct {
	// isNew is set from a start at height 0 until the node has applied a block and fetches no snapshot, or has restored one.
	isNew bool
	// proven is the highest signed height that an attempt has reached, and known is that of Progress.
	proven, known format.Height

	spoiled bool

	// lag is how much longer the node has waited for blocks than the chain took to make the blocks that came. With a
	// supplier that lets it grow, the node would never catch up. stalled and stranded are set when lag passes their
	// limits.
	lag               time.Duration
	stalled, stranded bool
	// measuredAt is the time of the last step. signedTime and busy are those of its Progress.
	measuredAt time.Time
	signedTime dag.Time
	busy       bool
}

// needsCatalogs reports whether the node is to know what the suppliers have.
func (n *need) needsCatalogs() bool { return n.wants() || n.stalled }

func (n *need) wants() bool { return n.isNew || n.spoiled || n.stranded }

func (j *Joiner) measureNeed(now time.Time, p *Progress) {
	n := &j.need
	n.spoiled = p.Spoiled
	n.known = p.Known
	if p.Applied > 0 && j.attempt == nil && !j.stage.whole() {
		n.isNew = false
	}
	if p.Applied > 0 && !j.catalogs.open { // The run has not begun at height 0.
		n.isNew = false
	}
	if j.config.Once && p.Signed.Height > 0 { // Its own blocks are replayed.
		n.isNew = false
	}
	if j.config.EveryBlock {
		return
	}
	n.measureLag(now, p)

	v := &j.catalogs
	if v.trimmers == 0 && j.attempt == nil {
		// The network may be down. Once it is up again, the keepers get their whole time.
		n.lag = min(n.lag, tuning.StallTime)
	}
	n.lag = min(n.lag, strandTime(len(v.suppliers), len(v.suppliers)))
	limit := strandTime(v.keepers, len(v.suppliers))
	// Each ends well below where it begins, so that a few blocks do not call off a download.
	n.stalled = n.lag >= tuning.StallTime || (n.stalled && n.lag > 0)
	n.stranded = n.lag >= limit || (n.stranded && n.lag > limit/2)
}

func (n *need) measureLag(now time.Time, p *Progress) {
	if !n.busy && !n.measuredAt.IsZero() {
		n.lag += now.Sub(n.measuredAt)
	}
	made := time.Duration(p.Signed.Time - n.signedTime)
	n.lag -= min(made, n.lag)
	if p.Known <= p.Signed.Height {
		n.lag = 0
	}
	n.measuredAt = now
	n.signedTime = p.Signed.Time
	n.busy = p.Busy
}

// strandTime is the lag by which the follower has polled all suppliers, and has given each keeper a turn.
func strandTime(keepers, suppliers int) time.Duration {
	least := 2 * tuning.StallTime
	if keepers == 0 {
		return least
	}
	return least + time.Duration(suppliers)*tuning.HeaderPollInterval + time.Duration(keepers)*tuning.KeeperTime
}

// Stranded reports whether the node has given up on its next header.
func (j *Joiner) Stranded() bool { return j.need.stranded }

// WaitAgain gives the suppliers their whole time, once the node needs something else of them.
func (j *Joiner) WaitAgain() {
	j.need.lag = 0
	j.need.stranded = false
}

// HoldsBlocks reports whether the application is to get no block now. Some applications can restore a snapshot only
// while they have had no block.
func (j *Joiner) HoldsBlocks(now time.Time) bool {
	n := &j.need
	v := &j.catalogs
	switch {
	case n.spoiled:
		return true
	case !n.isNew || j.applied > 0:
		return false
	case !v.complete:
		return true
	}
	if max(n.proven, n.known) == 0 && now.Sub(v.beganAt) >= tuning.FirstHoldTime { // The chain may be as new as the node.
		return false
	}
	waited := now.Sub(v.beganAt) - tuning.HoldTime
	switch {
	case j.config.Once && waited <= 0: // Block 1 would end its one chance, and a supplier may be about to make an offer.
		return true
	case !j.config.Once && waited > 0 && format.Height(waited/tuning.HoldPerBlock) >= n.proven:
		return false
	}
	promises := func(s *supplier) bool {
		_, found := j.bestOffer(now, s, nil)
		return found && !s.lied
	}
	return j.stage.whole() || (j.attempt != nil && !j.attempt.sponsor.lied) || slices.ContainsFunc(v.suppliers, promises)
}

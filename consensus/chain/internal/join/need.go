package join

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A need says whether and why a node wants a snapshot.
//
// A supplier may lie about whether it keeps a block or has trimmed it, so neither claim decides anything. A node counts
// as stranded only by what it measures itself: it has waited for blocks so long that each supplier that may keep them
// has had a turn.
type need struct {
	// isNew is set if the run began at height 0. It is cleared once the node has restored a snapshot, or has applied a
	// block and is not fetching a snapshot.
	isNew bool
	// proven is the height of the highest signed header that an attempt has verified, and known is Progress.Known.
	proven, known format.Height

	spoiled bool

	// lag is how much longer the node has waited for blocks than the chain took to make the blocks that came. If lag
	// keeps growing, the node never catches up. Once lag passes a first limit, stalled is set and the node asks for
	// catalogs. Once it passes a second limit, stranded is set and the node wants a snapshot.
	lag               time.Duration
	stalled, stranded bool
	// measuredAt is the time of the last step. signedTime and busy are Signed.Time and Busy of that step's Progress.
	measuredAt time.Time
	signedTime dag.Time
	busy       bool
}

// needsCatalogs reports whether the node should ask its suppliers for their catalogs.
func (n *need) needsCatalogs() bool { return n.wants() || n.stalled }

func (n *need) wants() bool { return n.isNew || n.spoiled || n.stranded }

func (j *Joiner) measureNeed(now time.Time, p *Progress) {
	n := &j.need
	n.spoiled = p.Spoiled
	n.known = p.Known
	if p.Applied > 0 && j.attempt == nil && !j.stage.whole() {
		n.isNew = false
	}
	if p.Applied > 0 && !j.catalogs.open { // The run did not begin at height 0.
		n.isNew = false
	}
	if j.config.Once && p.Signed.Height > 0 { // The node has stored blocks of its own, which it replays instead.
		n.isNew = false
	}
	if j.config.EveryBlock {
		return
	}
	n.measureLag(now, p)

	all := &j.catalogs
	if all.trimmers == 0 && j.attempt == nil {
		// No supplier says that it has trimmed the block, so the network may just be down. The lag is capped, so that
		// the suppliers get their whole time once the network is up again.
		n.lag = min(n.lag, tuning.StallTime)
	}
	n.lag = min(n.lag, strandTime(len(all.suppliers), len(all.suppliers)))
	limit := strandTime(all.keepers, len(all.suppliers))
	// Each flag is cleared only well below the lag at which it is set, so that a few blocks do not call off a download.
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

// strandTime returns the lag at which a node counts as stranded. By then the follower has polled all suppliers, and has
// given a turn to each supplier that may keep the next block.
func strandTime(keepers, suppliers int) time.Duration {
	least := 2 * tuning.StallTime
	if keepers == 0 {
		return least
	}
	return least + time.Duration(suppliers)*tuning.HeaderPollInterval + time.Duration(keepers)*tuning.KeeperTime
}

// Stranded reports whether the node has given up on its next header.
func (j *Joiner) Stranded() bool { return j.need.stranded }

// WaitAgain resets the lag. It is called when the node begins to need something else from its suppliers, which then get
// their whole time again.
func (j *Joiner) WaitAgain() {
	j.need.lag = 0
	j.need.stranded = false
}

// HoldsBlocks reports whether the application must get no block now, because a snapshot is expected. Some applications
// can restore a snapshot only as long as they have had no block.
func (j *Joiner) HoldsBlocks(now time.Time) bool {
	n := &j.need
	all := &j.catalogs
	switch {
	case n.spoiled:
		return true
	case !n.isNew || j.applied > 0:
		return false
	case !all.complete:
		return true
	}
	if max(n.proven, n.known) == 0 && now.Sub(all.beganAt) >= tuning.FirstHoldTime { // The chain may be as new as the node.
		return false
	}
	waited := now.Sub(all.beganAt) - tuning.HoldTime
	switch {
	// Applying block 1 would end the application's only chance to restore a snapshot, and a supplier may be about to
	// offer one.
	case j.config.Once && waited <= 0:
		return true
	case !j.config.Once && waited > 0 && format.Height(waited/tuning.HoldPerBlock) >= n.proven:
		return false
	}
	promises := func(s *supplier) bool {
		_, found := j.bestOffer(now, s, nil)
		return found && !s.lied
	}
	return j.stage.whole() || (j.attempt != nil && !j.attempt.sponsor.lied) || slices.ContainsFunc(all.suppliers, promises)
}

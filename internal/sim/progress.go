package sim

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
)

// A pulse is what the oracle knows of one honest validator's progress.
type pulse struct {
	// since is its last commit, or the last moment at which none was owed.
	since time.Duration
	// oldest is the first transaction that it may still have to deliver.
	oldest int
	// catchUp is set from a restart until it is level with the others.
	catchUp *CatchUp
	// received and made are its bytes received, and its peers' bytes signed, at the restart.
	received, made int64
}

// levelWithin is how long after its peers a validator that has caught up may commit.
const levelWithin = time.Second

func (o *oracle) restarted(n *node) {
	c := &CatchUp{Author: n.author, From: o.now, Missed: o.traffic.madeByPeers(n.author)}
	for _, commit := range o.order[:min(n.app.applied, o.length())] {
		for _, b := range commit.blocks {
			if b.Ref().Author != n.author {
				c.Missed -= int64(len(b.Bytes()))
			}
		}
	}
	n.pulse = pulse{catchUp: c, received: o.result.Received[n.author], made: o.traffic.madeByPeers(n.author)}
}

// checkProgress is called often enough to stand for every moment.
func (o *oracle) checkProgress() {
	var up, level dag.Stake
	honest := o.honest()
	for _, n := range honest {
		if n.engine != nil && n.pulse.catchUp != nil {
			o.checkCatchUp(n)
		}
		if n.engine != nil && n.pulse.catchUp == nil {
			level += o.cast.Stake(n.author)
		}
		if n.engine != nil && (n.pulse.catchUp == nil || o.votesAhead(n)) {
			up += o.cast.Stake(n.author)
		}
	}
	able := up >= o.cast.Quorum() && level >= o.cast.Weak()
	for _, n := range honest {
		// Without an honest quorum the faulty may stop the committee at will.
		if !o.stable || !able || n.engine == nil || n.pulse.catchUp != nil || n.ended() {
			n.pulse.since = o.now
		} else {
			o.checkGap(n)
		}
	}
}

// votesAhead reports whether a validator owes its votes while it catches up. One that has lost its disk counts as faulty.
func (o *oracle) votesAhead(n *node) bool {
	return !n.damaged && o.Engine.Variant.Without&tuning.VoteAhead == 0
}

func (o *oracle) checkCatchUp(n *node) {
	c := n.pulse.catchUp
	c.Took = o.now - c.From
	c.Downloaded = o.result.Received[n.author] - n.pulse.received
	c.Meanwhile = o.traffic.madeByPeers(n.author) - n.pulse.made
	switch {
	case n.app.applied >= o.length() || n.ended() || o.now-o.order[n.app.applied].lastDelivered <= levelWithin:
		o.result.CatchUps = append(o.result.CatchUps, *c)
		n.pulse.catchUp = nil
		n.pulse.since = o.now
	case o.MaxCatchUp > 0 && o.now-max(c.From, o.Stable) > o.MaxCatchUp:
		o.fail(ErrCatchUp, "%v after its restart validator %d is at commit %d of %d; it missed %d bytes and has downloaded %d",
			c.Took, n.author, n.app.applied, o.length(), c.Missed, c.Downloaded)
	}
}

func (o *oracle) checkGap(n *node) {
	tx := o.awaited(n)
	if tx == nil {
		return
	}
	gap := o.now - max(n.pulse.since, tx.submitted)
	o.result.LongestGap = max(o.result.LongestGap, gap)
	if o.MaxGap > 0 && gap > o.MaxGap {
		s := n.engine.Status()
		o.fail(ErrGap, "validator %d has made no commit for %v: %s, signed %d, highest %d, committed %d of %d",
			n.author, gap, s.State, s.Round, s.Highest, s.Committed, o.length())
	}
}

// awaited returns the oldest transaction that n has yet to deliver, or nil.
func (o *oracle) awaited(n *node) *transaction {
	for ; n.pulse.oldest < len(o.transactions); n.pulse.oldest++ {
		tx := o.transactions[n.pulse.oldest]
		if tx.index > n.app.applied || tx.index == 0 && o.promised(tx) {
			return tx
		}
	}
	return nil
}

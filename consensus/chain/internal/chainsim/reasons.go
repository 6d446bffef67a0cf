package chainsim

import (
	"slices"
	"strings"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
)

// A drop is a transaction that an honest host gives up. Its methods tell whether each reason for that is true.
type drop struct {
	*transaction
	oracle *oracle
	host   *host
	// claim is nil if the host has it from a peer.
	claim *claim
}

// dropped checks a reason. It goes by the text, which is all that a client gets.
func (o *oracle) dropped(h *host, t *transaction, c *claim, reason error) {
	d := drop{transaction: t, oracle: o, host: h, claim: c}
	text := reason.Error()
	agreed := false
	for _, r := range []struct {
		words string
		count *int
		holds func() bool
	}{
		{"was replaced", &o.counts.Replaced, d.hasBetterRival},
		{"has at least its priority", &o.counts.Outbid, d.hasEqualRival},
		{"is already proposed", &o.counts.Outbid, d.hasRival},
		{"has used its sequence number", &o.counts.Outdated, d.isOutdated},
		{"made room", &o.counts.Evicted, d.madeRoom},
		{errExpired.Error(), &o.counts.Refused, d.isRefused},
		{"for sequence number", &o.counts.TimedOut, d.hasWaitedForAGap},
		{"does not fit the chain's settings", &o.counts.Misfits, d.isMisfit},
		{"lost track", &o.counts.LostTrack, d.isUntraceable},
	} {
		if strings.Contains(text, r.words) {
			*r.count++
			agreed = r.holds()
		}
	}
	if !agreed {
		o.world.fail(ErrGivenUp, "host %d, %.30q: %v", h.number, t.name, reason)
	}
	h.book.reasons[t.id] = text
	h.book.droppedAt[t.Sender] = o.world.now
}

// hasRivalThat reports whether the host has had another with the same number, of which something holds.
func (d drop) hasRivalThat(holds func(rival *transaction) bool) bool {
	return slices.ContainsFunc(d.host.book.seen[d.Sender], func(other *transaction) bool {
		return other != d.transaction && other.Sequence == d.Sequence && holds(other)
	})
}

func (d drop) hasRival() bool {
	return d.hasRivalThat(func(*transaction) bool { return true })
}

func (d drop) hasEqualRival() bool {
	return d.hasRivalThat(func(rival *transaction) bool { return rival.Fee >= d.Fee })
}

func (d drop) hasBetterRival() bool {
	return d.hasRivalThat(func(rival *transaction) bool { return rival.Fee > d.Fee })
}

// isOutdated reports whether another has used its number. A host cannot tell that of a block which it has not seen.
func (d drop) isOutdated() bool {
	if d.Sender == "" || d.Sequence >= d.host.application.next(d.Sender) {
		return false
	}
	user := d.oracle.ledger.uses[d.Sender][d.Sequence]
	return user.tx != d.name || user.height <= d.host.book.snapshot
}

// madeRoom reports whether a limit was reached, and one has come after it that is worth no less. A transaction is worth
// no more than any before it in its queue, and nothing while one of those is missing.
func (d drop) madeRoom() bool {
	b := &d.host.book
	limit := d.oracle.world.poolBytes()
	worth := d.Fee
	lineCost := 0
	for _, c := range b.lines[d.Sender] {
		lineCost += c.cost()
		if c.Sequence < d.Sequence {
			worth = min(worth, c.Fee)
		}
	}
	early := d.Sender != "" && b.lacks(d.host.application.next(d.Sender), d.Payment)
	later := b.arrivals
	if d.claim != nil {
		later = later[max(len(later)-(b.arrived-d.claim.arrival), 0):]
	}
	return slices.ContainsFunc(later, func(p Payment) bool {
		fillsItsGap := d.Sender != "" && p.Sender == d.Sender && p.Sequence < d.Sequence
		if fillsItsGap && lineCost >= limit/tuning.PoolParts {
			return true
		}
		return b.cost >= limit && (early || p.Fee >= worth)
	})
}

func (d drop) isRefused() bool { return d.expired(d.host.application.height()) }

// isMisfit reports whether it is too large or too heavy for the block after the host's newest header.
func (d drop) isMisfit() bool {
	s := d.oracle.termOf(d.host.shown + 1).settings
	return len(d.name) > s.Params.MaxTransactionBytes || (s.MaxBlockWeight > 0 && d.Weight > s.MaxBlockWeight)
}

// hasWaitedForAGap reports whether a number before its own is missing, and the sender has stood still for the whole time.
func (d drop) hasWaitedForAGap() bool {
	b := &d.host.book
	next := d.host.application.next(d.Sender)
	if d.Sender == "" || d.Sequence <= next || (d.claim != nil && !b.lacks(next, d.Payment)) {
		return false
	}
	since := b.seen[d.Sender][0].acceptedAt
	if next > 0 {
		since = max(since, d.oracle.ledger.uses[d.Sender][next-1].at)
	}
	return d.oracle.world.now-since >= tuning.GapTime
}

// isUntraceable reports whether the host may have missed its block, or has tried for minutes.
// With the first format, what it had proposed before a crash may also have pushed the transaction out of a block.
func (d drop) isUntraceable() bool {
	b := &d.host.book
	skipped := b.snapshot > 0 && b.restoredAt >= d.acceptedAt
	pushedOut := !d.oracle.dropsCopies() && b.crashes > 0
	return skipped || pushedOut || d.oracle.world.now-d.acceptedAt >= tuning.Attempts*tuning.HandOverTimeout
}

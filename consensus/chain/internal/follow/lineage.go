package follow

import "github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"

// A lineage leads a validator that abstains after a snapshot back to voting.
//
// It may vote again on top of its last pledge, or of a strong header above that. Mostly the next header becomes strong without
// it. But the quorum may need its vote. So it reads its peers' newest strong header, and follows the links from there up to its own headers.
type lineage struct {
	// pledge is the last, or zero unless the validator abstains.
	pledge format.Link
	// reached is the highest header that is known to be the pledge, a strong header above it, or a descendant of either.
	reached format.Link
}

// Traced returns a header on top of which an abstaining validator may vote, or zero.
func (f *Follower) Traced() format.Link { return f.auditor.lineage.reached }

// beginAt forgets what was traced from any other pledge.
func (l *lineage) beginAt(pledge format.Link) {
	if pledge != l.pledge {
		*l = lineage{pledge: pledge, reached: pledge}
	}
}

func (l *lineage) wanted() bool { return l.pledge.Height > 0 }

// take verifies a header of a feed if that leads further.
func (l *lineage) take(p *Progress, h *format.Header) error {
	e := p.Signed.Epoch
	if !l.wanted() || h.Height <= l.reached.Height || h.Epoch != e.Number {
		return nil
	}
	// The validator will pledge all its weak headers, and none may be below the strong one that it relies on.
	reliable := h.Height <= p.Settled && e.Strong(h)
	if !reliable && h.ParentLink() != l.reached {
		return nil
	}
	if err := e.Verify(h); err != nil {
		return err
	}
	l.reached = h.Link()
	return nil
}

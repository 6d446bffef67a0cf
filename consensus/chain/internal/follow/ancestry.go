package follow

import "github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"

// An ancestry lets a validator that abstains after a snapshot sign again.
//
// The validator may sign only descendants of its last pledge, or of a strong header above that pledge. Mostly the next
// header becomes strong without the validator, which ends the matter. But the quorum may need its signature. So the
// validator reads its peers' newest strong header, and follows the headers from there up to its own.
type ancestry struct {
	// pledge is the validator's last pledge while it abstains, and is otherwise zero.
	pledge format.HeaderRef
	// reached is the highest header that is known to be the pledge, a strong header above it, or a descendant of either.
	reached format.HeaderRef
}

// Traced returns a header on top of which an abstaining validator may sign, or zero.
func (f *Follower) Traced() format.HeaderRef { return f.forkChecker.ancestry.reached }

// beginAt forgets what was traced from any other pledge.
func (l *ancestry) beginAt(pledge format.HeaderRef) {
	if pledge != l.pledge {
		*l = ancestry{pledge: pledge, reached: pledge}
	}
}

func (l *ancestry) wanted() bool { return l.pledge.Height > 0 }

// take verifies a header of a feed if that leads further.
func (l *ancestry) take(p *Progress, h *format.Header) error {
	e := p.Signed.Epoch
	if !l.wanted() || h.Height <= l.reached.Height || h.Epoch != e.Number {
		return nil
	}
	// The validator will pledge all its weak headers, and none may be below the strong one that it relies on.
	reliable := h.Height <= p.FullySigned && e.Strong(h)
	// A header that names the epoch's last one as its parent, and stays in the epoch, conflicts with it.
	atEnd := p.PledgeEndsEpoch && l.reached == l.pledge
	descends := h.ParentRef() == l.reached && !atEnd
	if !reliable && !descends {
		return nil
	}
	if err := e.Verify(h); err != nil {
		return err
	}
	l.reached = h.Ref()
	return nil
}

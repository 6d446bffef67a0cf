package follow

import "github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"

// An ancestry traces the descent of headers, so that a validator that abstains after a snapshot can sign again.
//
// The validator may sign only descendants of its last pledge, or of a strong header above that pledge. Usually the next
// header becomes strong without the validator, which ends the abstention. But the quorum may need the validator's
// signature. So the validator reads its peers' newest strong header, and follows the headers from there up to its own.
type ancestry struct {
	// pledge is the validator's last pledge while it abstains, and is otherwise zero.
	pledge format.HeaderRef
	// reached is the highest header that is known to be the pledge, a strong header above it, or a descendant of either.
	reached format.HeaderRef
}

// Traced returns a header whose descendants an abstaining validator may sign, or zero.
func (f *Follower) Traced() format.HeaderRef { return f.forkChecker.ancestry.reached }

// beginAt starts tracing from a pledge. It keeps what was traced so far if the pledge is the same as before.
func (a *ancestry) beginAt(pledge format.HeaderRef) {
	if pledge != a.pledge {
		*a = ancestry{pledge: pledge, reached: pledge}
	}
}

func (a *ancestry) wanted() bool { return a.pledge.Height > 0 }

// take verifies a header of a feed and moves reached up to it, if the header extends what was traced.
func (a *ancestry) take(p *Progress, h *format.Header) error {
	e := p.Signed.Epoch
	if !a.wanted() || h.Height <= a.reached.Height || h.Epoch != e.Number {
		return nil
	}
	// The validator will pledge all its weak headers, and none of them may be below the strong header that it relies
	// on.
	reliable := h.Height <= p.FullySigned && e.Strong(h)
	// If the pledge ends the epoch, a header that names it as its parent and is of the same epoch conflicts with it.
	atEnd := p.PledgeEndsEpoch && a.reached == a.pledge
	descends := h.ParentRef() == a.reached && !atEnd
	if !reliable && !descends {
		return nil
	}
	if err := e.Verify(h); err != nil {
		return err
	}
	a.reached = h.Ref()
	return nil
}

package conduct

import (
	"errors"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
)

// Check returns the first invariant of this package that does not hold, or nil.
func (c *Conduct) Check() error {
	if c.State(c.self) != Trusted || c.members[c.self].silent {
		return errors.New("the validator does not trust itself")
	}
	var suspected, shunned dag.Stake
	for a := range dag.Author(len(c.members)) {
		m := &c.members[a]
		if m.suspectedOf != 0 {
			suspected += c.committee.Stake(a)
		}
		if m.shunnedFor == 0 {
			continue
		}
		shunned += c.committee.Stake(a)
		if stake := c.reporters(m); stake <= c.committee.Budget().Byzantine {
			return fmt.Errorf("member %d is shunned on the word of stake %d, which may all be faulty", a, stake)
		}
	}
	if max(suspected, shunned) > order.SpareStake(c.committee) {
		return fmt.Errorf("stake %d is suspected and %d shunned, but a quorum can spare only %d", suspected, shunned, order.SpareStake(c.committee))
	}
	return nil
}

// reporters returns the stake that reported m at the last review.
func (c *Conduct) reporters(m *member) (stake dag.Stake) {
	if m.suspectedOf != 0 {
		stake = c.committee.Stake(c.self)
	}
	for _, accuser := range m.accusers {
		stake += c.committee.Stake(accuser)
	}
	return stake
}

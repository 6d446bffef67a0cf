package releases

import (
	"flag"
	"fmt"
	"testing"

	"github.com/odontoceti-bft/odontoceti/dag"
)

var upgrade = flag.Bool("upgrade", false, "build the releases from the git history, and upgrade committees from them")

// depth is small, so that a short outage outlasts it.
const depth = 60

// upgrade kills some members at once, and starts another program on their logs.
func (c *committee) upgrade(program string, some ...*member) {
	for _, m := range some {
		m.program = program
	}
	c.crash(some...)
}

func TestARollingUpgradeFromTheSecondRelease(t *testing.T) {
	if !*upgrade {
		t.Skip("it needs -upgrade")
	}
	t.Parallel()
	old := Second.Link(t, "validator")
	current := Build(t, "validator")
	for _, overlap := range []int{1, 3} {
		t.Run(fmt.Sprint("overlap ", overlap), func(t *testing.T) {
			t.Parallel()
			c := newCommittee(t, dag.Params{Chain: "mixed", Depth: depth, Overlap: overlap}, old)
			first, last := c.members[0], c.members[members-1]

			// One new member has only old ones to learn from, and to sign its certificates.
			c.upgrade(current, first)
			c.catchUp(first, last)
			c.skipAhead(first, last)
			c.prove(first, last)

			// With one member down, every quorum needs both releases. With two down, there is none.
			for _, m := range c.members[1 : members-1] {
				c.upgrade(current, m)
				c.crash(last)
				c.crash(m)
				c.crash(first, last)
				if m.author == members/2-1 {
					c.catchUp(m, last)
					c.catchUp(last, m)
					c.crash(c.members...)
				}
			}

			// One old member has only new ones to learn from, and to sign its certificates.
			c.catchUp(last, first)
			c.skipAhead(last, first)
			c.prove(last, first)
			c.prove(first, last)

			c.upgrade(current, last)
			c.finish()
		})
	}
}

// The first release cannot be mixed with this one, but a committee that stops as a whole may skip the second.
func TestAnUpgradeOfAllAtOnceFromTheFirstRelease(t *testing.T) {
	if !*upgrade {
		t.Skip("it needs -upgrade")
	}
	t.Parallel()
	current := Build(t, "validator")
	c := newCommittee(t, dag.Params{Chain: "whole", Depth: depth}, First.Link(t, "validator"))
	c.skipAhead(c.members[1], c.members[0])
	c.upgrade(current, c.members...)
	c.finish()
}

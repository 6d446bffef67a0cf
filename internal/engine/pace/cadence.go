package pace

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// A cadence spaces own blocks where rounds overlap. Otherwise the strands would bunch up, and
// a transaction would wait as long for the next block as it does with one strand.
type cadence struct {
	// last is, by strand, the last own block since the validator was idle.
	last []moment
	// lap is the smoothed time from an own block to the next of its strand.
	lap time.Duration
	// made counts the own blocks since the validator was idle, up to one more than a lap has.
	made int
}

// The blocks of a lap are spread over this part of it. It is below 1, so the spacing itself never
// keeps a lap long.
const lapShare = 0.8

// proposed notes an own block of round r. No lap counts as longer than limit.
func (c *cadence) proposed(now time.Time, r dag.Round, limit time.Duration) {
	k := dag.Round(len(c.last))
	last := &c.last[r%k]
	if last.round > 0 && last.round+k == r {
		// The caps keep one long wait from slowing the laps after it.
		c.lap += (min(now.Sub(last.time), 2*c.lap+time.Millisecond, limit) - c.lap) / time.Duration(k)
	}
	*last, c.made = moment{r, now}, min(c.made+1, len(c.last)+1)
}

func (c *cadence) pause() {
	clear(c.last)
	c.made = 0
}

// spacing returns the least time between own blocks. There is none until the first since the validator was
// idle has its vote, so that a lone transaction does not wait.
func (c *cadence) spacing() time.Duration {
	if len(c.last) == 1 || c.made <= len(c.last) {
		return 0
	}
	return time.Duration(lapShare * float64(c.lap) / float64(len(c.last)))
}

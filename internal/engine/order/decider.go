package order

import (
	"sort"

	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// decider yields the same decisions as committer.Decide, one slot after another as blocks arrive. It remembers why
// the cursor's slot is undecided, so that a new block costs the same however many rounds are undecided.
type decider struct {
	rule     Rule
	dag      *dag.DAG
	schedule *committer.Schedule
	cursor   committer.Slot
	changed  dag.Round // where the schedule last changed

	// blocked starts with the cursor. Each further slot is the anchor of the one
	// before it, which cannot be decided indirectly until that anchor is decided.
	blocked []committer.Slot
	// decided has the slots beyond the cursor that were decided along the way.
	decided map[committer.Slot]committer.Decision
}

func newDecider(rule Rule, d *dag.DAG, s *committer.Schedule) *decider {
	return &decider{rule: rule, dag: d, schedule: s, cursor: s.First(1), decided: make(map[committer.Slot]committer.Decision)}
}

// Added notes a new block of round r, which may decide a blocked slot directly.
func (d *decider) Added(r dag.Round) {
	// The block can vote only on slots whose earliest anchor is in a higher round than the block.
	above := r + d.dag.Committee().Overlap()
	first := sort.Search(len(d.blocked), func(i int) bool { return d.blocked[i].Round+d.wave() >= above })
	if first < len(d.blocked) && d.lookup(d.blocked[first]).Outcome != committer.Undecided {
		d.blocked = d.blocked[:first+1]
	}
}

// wave returns the number of rounds from a slot to its earliest possible anchor.
func (d *decider) wave() dag.Round { return d.rule.Wave() * d.dag.Committee().Overlap() }

// firstOfStrand returns the first slot of round r or a later one of its strand.
func (d *decider) firstOfStrand(r dag.Round) committer.Slot {
	for d.schedule.First(r).Round != r {
		r += d.dag.Committee().Overlap()
	}
	return committer.Slot{Round: r}
}

// nextOfStrand returns the slot after another in its strand.
func (d *decider) nextOfStrand(slot committer.Slot) committer.Slot {
	if next := d.schedule.Next(slot); next.Round == slot.Round {
		return next
	}
	return d.firstOfStrand(slot.Round + d.dag.Committee().Overlap())
}

func (d *decider) lookup(slot committer.Slot) committer.Decision {
	if decision, ok := d.decided[slot]; ok {
		return decision
	}
	return d.rule.Direct(d.dag, d.schedule, slot)
}

// Next returns the decision of the cursor's slot.
func (d *decider) Next() committer.Decision {
	if len(d.blocked) == 0 {
		d.blocked = append(d.blocked, d.cursor)
	}
	for {
		last := len(d.blocked) - 1
		slot := d.blocked[last]
		switch decision := d.lookup(slot); {
		case decision.Outcome == committer.Undecided:
			if slot.Round+d.wave() > d.dag.Highest() {
				return committer.Decision{Slot: d.cursor}
			}
			d.blocked = append(d.blocked, d.firstOfStrand(slot.Round+d.wave()))
		case last == 0:
			return decision
		case decision.Outcome == committer.Skip:
			d.blocked[last] = d.nextOfStrand(slot)
		default:
			d.blocked = d.blocked[:last]
			below := d.blocked[last-1]
			d.decided[below] = d.rule.Indirect(d.dag, d.schedule, below, decision.Block)
		}
	}
}

// moveBeyond moves the cursor past a slot that has taken its place in the order. If that changed the schedule, it
// discards all later decisions, which were made under the old schedule.
func (d *decider) moveBeyond(slot committer.Slot, changed bool) {
	delete(d.decided, slot)
	if changed {
		clear(d.decided)
		d.changed = slot.Round
	}
	d.cursor = d.schedule.Next(slot)
	d.blocked = d.blocked[:0]
}

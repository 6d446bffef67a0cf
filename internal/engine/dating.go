package engine

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/pace"
)

// dating keeps a transaction out of blocks that are dated too early for MaxTimeLag. Two laps make the
// time fresh. If that is not enough, the own clock is ahead, and more rounds would not help.
type dating struct {
	// tries counts the own rounds in a row that were too early for the first in the queue, up to last.
	// A round that is drafted again, because the signer failed, says nothing new about the clock.
	tries, last dag.Round
	// Until restUntil the queue is no cause for a round.
	restUntil time.Time
}

// stamp dates what was submitted since the last call.
func (e *Engine) stamp() {
	if e.config.MaxTimeLag == 0 {
		return
	}
	before := e.outbox.Earliest()
	if e.outbox.Stamp(dag.Time(e.now.Add(-e.config.MaxTimeLag).UnixNano())); e.outbox.Earliest() < before {
		e.dating = dating{} // the clock was set back
	}
	if e.idle {
		e.dating.tries = 0
	}
}

// date returns the time that a block would get as a leader. If honest clocks agree, no later leader is dated earlier.
func (e *Engine) date(r dag.Round, parents []dag.Ref) dag.Time {
	if e.config.MaxTimeLag == 0 {
		return 0
	}
	dated := committer.Time(e.graph.DAG, &dag.Vertex{Ref: dag.Ref{Round: r}, Parents: parents}, e.sequencer.Last().Time)
	d, earliest := &e.dating, e.outbox.Earliest()
	if r > d.last {
		d.tries, d.last = d.tries+1, r
	}
	if earliest <= dated || e.lag() > pace.Level {
		*d = dating{}
	} else if d.tries > 2*e.overlap {
		// Should the parents be old for another reason, this at most doubles the wait.
		waited := e.now.Sub(time.Unix(0, int64(earliest))) - e.config.MaxTimeLag
		d.restUntil = e.now.Add(min(time.Duration(earliest-dated), waited))
	}
	return dated
}

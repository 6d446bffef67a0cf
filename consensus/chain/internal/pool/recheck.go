package pool

import (
	"cmp"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
)

// rechecks has the application judge some of the waiting entries again after each block. To judge all of them would
// take too long in a large pool. So the best entries come first, and the others follow in rotation.
type rechecks struct {
	// urgent is set until the best entries have been judged. Nothing goes to the Core meanwhile.
	urgent bool
	// unseen is the height of the first block that the node has skipped, until all entries have been looked up in the
	// window. Otherwise it is 0.
	unseen format.Height
	// left is how many entries are still to be visited before the next block. The rotation goes on at cursor, or at the
	// oldest entry if cursor is nil.
	left   int
	cursor *Entry
	// asked has the entries that the application is judging.
	asked []*Entry
}

// planRechecks plans the rechecks that a change of the application's state calls for.
func (p *Pool) planRechecks() {
	r := &p.rechecks
	if !p.config.Admits && !p.dropsCopies() {
		return
	}
	r.left = min(p.entries.count, max(r.left, tuning.RechecksPerBlock))
	if !p.config.Uses(tuning.UrgentRechecks) {
		return
	}
	for t := range p.sections() {
		r.urgent = r.urgent || (p.config.Admits && p.validates && t.best.first() != nil)
	}
}

// UrgentRecheck returns the next recheck that must be done before anything more is proposed, or nil.
func (p *Pool) UrgentRecheck() applier.Command {
	r := &p.rechecks
	if r.unseen > 0 {
		if command := p.Recheck(); command != nil {
			return command
		}
		r.unseen = 0
	}
	if !r.urgent {
		return nil
	}
	for t := range p.sections() {
		// The start of a heap has the best entry, and other entries that rank high.
		room := tuning.RecheckBatch - len(r.asked)
		r.asked = append(r.asked, t.best.entries[:min(room, len(t.best.entries))]...)
	}
	r.urgent = len(r.asked) > 0
	return r.command()
}

// Recheck returns the command that judges the next entries of the rotation, or nil if none is due.
func (p *Pool) Recheck() applier.Command {
	r := &p.rechecks
	for r.left > 0 && p.entries.count > 0 && len(r.asked) < tuning.RecheckBatch {
		e := cmp.Or(r.cursor, p.entries.oldest)
		r.cursor = e.younger
		r.left--
		e.missedRecheck = e.state == forwarding
		if e.state == queued || e.state == away {
			r.asked = append(r.asked, e)
		}
	}
	return r.command()
}

func (r *rechecks) command() applier.Command {
	if len(r.asked) == 0 {
		return nil
	}
	txs := make([]applier.Admission, len(r.asked))
	for i, e := range r.asked {
		txs[i] = applier.Admission{Data: e.data, ID: e.ID, Traits: e.traits}
	}
	return applier.Recheck{Transactions: txs}
}

// Rechecked takes the verdicts of the last command that [Pool.Recheck] or [Pool.UrgentRecheck] has returned.
func (p *Pool) Rechecked(now time.Time, verdicts []applier.Verdict) {
	r := &p.rechecks
	for i, e := range r.asked {
		p.takeVerdict(now, e, verdicts[i])
	}
	r.asked = nil
	r.urgent = false
	p.placeChanged(now)
}

func (p *Pool) takeVerdict(now time.Time, e *Entry, verdict applier.Verdict) {
	if verdict.Repeat && e.state != ended {
		p.remove(e)
	}
	if e.queue != nil {
		p.setNext(now, e.queue, verdict.Next)
	}
	switch {
	case e.state == ended || e.state == proposed:
	case verdict.Refusal != nil:
		p.drop(e, verdict.Refusal)
	default:
		p.setPriority(now, e, verdict.Priority)
	}
}

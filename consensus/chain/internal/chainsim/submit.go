package chainsim

import (
	"context"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/pool"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
)

// submit is chain.Node.Submit, but refuses where that would wait for room or for the node to start. It calls done once.
func (h *host) submit(tx string, done func(error)) {
	p := h.process
	if !p.answers() {
		done(errUnreachable)
		return
	}
	var e *pool.Entry
	var refusal error
	err := p.applier.Admit(context.Background(), []byte(tx), func(admission applier.Admission) {
		e, refusal = p.machine.Pool().Add(h.world.clock(), admission)
		h.world.oracle.added(h, tx, e)
	})
	switch {
	case err != nil:
		done(err)
	case e == nil:
		done(refusal)
	case e.Forwarding():
		p.offer(e, tx, done)
	default:
		if !p.machine.Proposing() {
			p.step()
		}
		done(nil)
	}
}

// An offer is a client's call that takes a transaction to the sources.
type offer struct {
	*pool.Forwarding
	process *process
	entry   *pool.Entry
	tx      string
	began   time.Time
	done    func(error)
}

func (p *process) offer(e *pool.Entry, tx string, done func(error)) {
	o := &offer{Forwarding: pool.NewForwarding(e.ID, len(tx), time.Time{}), process: p, entry: e, tx: tx, began: p.world.clock(), done: done}
	p.offers = append(p.offers, o)
	if err := p.machine.Pool().Forwarder().Begin(o.Forwarding); err != nil {
		o.end(err)
		return
	}
	o.askNextSource()
}

func (o *offer) askNextSource() {
	p := o.process
	if !p.alive() {
		return
	}
	now := p.world.clock()
	forwarder := p.machine.Pool().Forwarder()
	until, gaveUp := p.machine.Pool().Turn(now, o.entry, o.Source(), o.began)
	switch {
	case gaveUp != nil:
		o.end(forwarder.End(o.Forwarding, gaveUp))
	case !until.IsZero():
		p.world.After(pollInterval, o.askNextSource)
	default:
		p.call(o.Source(), o.tx, o.Ask(now), func(answer error) {
			forwarder.Answered(p.world.clock(), o.Forwarding, answer)
			if o.Done() {
				o.end(forwarder.End(o.Forwarding, nil))
			} else {
				o.askNextSource()
			}
		})
	}
}

func (o *offer) end(err error) {
	p := o.process
	p.offers = slices.DeleteFunc(p.offers, func(other *offer) bool { return other == o })
	switch {
	case o.entry.Height > 0:
		err = nil
	case err != nil:
		p.machine.Pool().Withdraw(p.world.clock(), o.entry, err)
	default:
		p.world.oracle.taken(p.host, o.entry)
		p.machine.Pool().Taken(p.world.clock(), o.entry, o.Source())
	}
	p.step()
	o.done(err)
}

func (p *process) sendSubmission(submission *pool.Submission) {
	p.call(submission.Source, submission.Data, tuning.AnswerTimeout, func(answer error) {
		p.later(0, func(now time.Time) { p.machine.Pool().Forwarded(now, submission, answer) })
	})
}

// call submits a transaction to a source. It calls answer once, unless the process dies first.
func (p *process) call(index int, tx string, timeout time.Duration, answer func(error)) {
	w := p.world
	source := p.source(index)
	answered := false
	once := func(err error) {
		if !answered && p.alive() {
			answered = true
			answer(err)
		}
	}
	w.After(timeout, func() {
		if !answered {
			w.oracle.unanswered(tx)
		}
		once(context.DeadlineExceeded)
	})
	w.After(source.answerTime(), func() {
		if !w.reaches(p.number, source.number) {
			return
		}
		source.receiveForwarded(tx, func(err error) {
			w.After(w.delay(), func() { once(err) })
		})
	})
}

// receiveForwarded is submit for a transaction that a follower brings.
func (h *host) receiveForwarded(tx string, done func(error)) {
	if h.take == nil || h.process == nil {
		h.submit(tx, done)
		return
	}
	h.world.oracle.swallowed(tx)
	h.take(func() { h.submit(tx, func(error) {}) })
	done(nil)
}

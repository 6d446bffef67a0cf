package consensus

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// step reports an event to the engine, and carries out what it asks for. Whichever
// goroutine of Run has an event takes the step, after any slow work of its own.
func (c *Core) step(event func(now time.Time)) {
	draft := c.advance(event)
	// A key in memory cannot hang, so it signs here: changing goroutines would delay every round.
	for draft != nil && isLocal(c.config.Signer) {
		signed := c.sign(draft)
		draft = c.advance(signed)
	}
	if draft != nil {
		c.drafts <- draft
	}
}

// advance is the part of a step that holds the lock. It returns any draft to sign.
func (c *Core) advance(event func(now time.Time)) *dag.Draft {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.life.Ended() {
		return nil
	}
	now := c.config.Clock.Now()
	event(now)
	c.intake.moveTo(c.engine)
	if c.config.MaxTimeLag > 0 {
		// The engine dates submissions by now, and some may have come since the clock was read.
		now = c.config.Clock.Now()
	}
	out, err := c.engine.Advance(now)
	if err != nil {
		c.life.Fail(err)
		return nil
	}

	c.store(out)
	for _, send := range out.Sends {
		c.config.Transport.Send(c.config.Committee.Member(send.To).Key, send.Bytes)
	}
	for _, job := range out.Jobs {
		c.queue(job)
	}
	if out.Attest.Index != 0 {
		c.attests <- out.Attest
	}
	c.intake.update(c.engine.QueuedBytes(), out)
	c.publish(out.Progress)
	for _, certificate := range out.Certificates {
		c.certified(certificate)
	}
	c.alarm.set(c.config.Clock, now, out.Wake.At(), c.tick)
	return out.Draft
}

// publish shows the application a new view.
func (c *Core) publish(p engine.Progress) {
	old := c.view.Load()
	if p.Readable == old.end {
		return
	}
	if p.Ended && !old.ended {
		c.leftovers = c.intake.turnAway(c.leftovers)
	}
	c.view.Store(&view{end: p.Readable, committed: p.Committed, ended: p.Ended, stale: make(chan struct{})})
	close(old.stale)
}

// keepTime takes the steps that only time or a call from the application causes.
func (c *Core) keepTime() error {
	seen := observed{links: c.newLinkLog()}
	for {
		c.step(func(time.Time) {})
		c.logChanges(&seen)
		select {
		case <-c.tick:
		case <-c.life.Done():
			return nil
		}
	}
}

// An alarm raises a signal no later than asked. Most steps move the deadline to a later time.
// The alarm then keeps its timer and rings early, which is cheaper than a new timer for each step.
type alarm struct {
	at   time.Time
	stop func() bool
}

func (a *alarm) set(clock Clock, now, at time.Time, ring lifecycle.Signal) {
	if a.stop == nil || at.Before(a.at) || !a.at.After(now) {
		a.cancel()
		a.at = at
		a.stop = clock.AfterFunc(at.Sub(now), ring.Raise)
	}
}

func (a *alarm) cancel() {
	if a.stop != nil {
		a.stop()
	}
}

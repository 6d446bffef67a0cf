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
	for draft := c.advance(event); draft != nil; draft = c.advance(c.sign(draft)) {
		// A key in memory cannot hang, and changing goroutines would delay every round.
		if !isLocal(c.config.Signer) {
			c.drafts <- draft
			return
		}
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
		now = c.config.Clock.Now() // some may have been submitted since the first reading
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
	c.alarm.set(c.config.Clock, now, out.Wake.Time, c.tick)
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
	c.view.Store(&view{p.Readable, p.Committed, p.Ended, make(chan struct{})})
	close(old.stale)
}

// keepTime takes the steps that only time or a call from the application causes.
func (c *Core) keepTime() error {
	var seen observed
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

// An alarm raises a signal no later than asked. Most steps put their deadline
// back, so it rather rings early than sets a timer each time.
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

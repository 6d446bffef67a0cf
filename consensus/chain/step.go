package chain

import (
	"context"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/machine"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// step reports an event to the machine, and carries out what that asks for. Whichever goroutine
// has an event takes the step, after any slow work of its own.
func (n *Node) step(event func(now time.Time)) {
	for _, note := range n.advance(event) {
		n.config.Logger.Log(context.Background(), note.Level, note.Message, note.Args...)
	}
}

// advance is the part of a step that holds the lock. Nothing in it blocks.
func (n *Node) advance(event func(now time.Time)) []machine.Note {
	n.mu.Lock()
	defer n.mu.Unlock()
	now := time.Now()
	event(now)
	if n.life.Ended() {
		return nil
	}
	out, err := n.machine.Advance(now)
	if err != nil {
		n.life.Fail(err)
		return nil
	}
	n.show(&out)
	n.dispatch(&out)
	n.timer.set(now, out.Wake)
	return out.Notes
}

// show tells the node's users what a step has changed.
func (n *Node) show(out *machine.Output) {
	if report := n.machine.Following(); report != *n.following.Load() {
		n.following.Store(new(report))
	}
	n.meter.Pooled(&out.Pool)
	if out.State != nil {
		old := n.view.Swap(&view{State: *out.State, stale: make(chan struct{})})
		close(old.stale)
	}
	for i := 0; i < len(out.Pool.Ended) && len(n.endings) > 0; i++ {
		if ending, awaited := n.endings[out.Pool.Ended[i]]; awaited {
			close(ending)
			delete(n.endings, out.Pool.Ended[i])
		}
	}
	if n.moved != nil && out.Pool.Moved {
		close(n.moved)
		n.moved = nil
	}
}

// dispatch gives each action to the goroutine that carries it out.
func (n *Node) dispatch(out *machine.Output) {
	if n.meshEnd != nil {
		for _, send := range out.Sends {
			n.meshEnd.transport.Send(send.To, send.Bytes)
		}
	}
	if out.Task != nil {
		n.tasks <- out.Task
	}
	if out.Sign != nil {
		n.statements <- *out.Sign
	}
	if n.running != nil {
		n.running.dispatch(out.Core)
	}
	for _, job := range out.Jobs {
		core := n.core.Load()
		n.goroutines.Go(func() { n.serve(job, core) })
	}
	n.readSources(out.Feeds)
	n.fetchSnapshots(out.Snapshots)
	for _, submission := range out.Pool.Submissions {
		n.goroutines.Go(func() { n.send(submission) })
	}
}

// keepTime takes the first step, and those that only time causes.
func (n *Node) keepTime() {
	for !n.life.Ended() {
		n.step(func(time.Time) {})
		_ = n.life.Wait(context.Background(), n.timer.ring) // The loop sees the end of the life.
	}
}

// A timer rings no later than asked. It may ring earlier, since that is cheaper than moving it at each step.
type timer struct {
	ring  lifecycle.Signal
	at    time.Time
	inner *time.Timer
}

// set takes the zero time for never.
func (t *timer) set(now, at time.Time) {
	comesFirst := t.at.After(now) && !t.at.After(at)
	if at.IsZero() || comesFirst {
		return
	}
	t.stop()
	t.at = at
	t.inner = time.AfterFunc(at.Sub(now), t.ring.Raise)
}

func (t *timer) stop() {
	if t.inner != nil {
		t.inner.Stop()
	}
}

// signHeaders calls the signer, which is left behind if it hangs when the node stops.
func (n *Node) signHeaders() {
	ctx := n.life.Context()
	for {
		statement, err := lifecycle.Receive(ctx, n.life, n.statements)
		if err != nil {
			return
		}
		var signature crypto.Signature
		err = lifecycle.Detach(ctx, "the signer", func() (err error) {
			signature, err = crypto.Sign(n.config.Signer, statement)
			return err
		})
		if n.life.Ended() {
			return
		}
		n.step(func(now time.Time) { n.machine.Signed(now, signature, err) })
	}
}

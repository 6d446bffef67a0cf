package consensus

import (
	"cmp"
	"context"
	"fmt"
)

// Submit queues a copy of tx, and blocks while the queue is full. If it returns an error, tx is not
// queued. The error wraps [ErrInvalidTransaction], [ErrQueueFull], [ErrEpochEnded], [ErrStopped],
// or the error of ctx.
//
// A queued transaction is committed at most once, and a crash can lose it. It is committed for
// certain if the validator keeps running, its blocks reach the others within [dag.Params.Depth]
// rounds, and the epoch goes on. Transactions may be committed in another order than they were
// submitted in.
func (c *Core) Submit(ctx context.Context, tx []byte) error { return c.submit(ctx, tx, nil) }

// TrySubmit is like [Core.Submit], but returns [ErrQueueFull] at once if the queue is full.
func (c *Core) TrySubmit(tx []byte) error {
	if err := cmp.Or(c.admit(tx), c.life.Err()); err != nil {
		return err
	}
	room, err := c.intake.add(tx, nil)
	if room != nil {
		return ErrQueueFull
	}
	return err
}

// SubmitWait is like [Core.Submit], but then waits for the commit that delivers tx, and returns the
// index of that commit. If ctx ends or the Core stops after tx was queued, the error wraps
// [ErrOutcomeUnknown]. If the epoch ends without tx, the error is [ErrEpochEnded].
func (c *Core) SubmitWait(ctx context.Context, tx []byte) (Index, error) {
	w := &waiter{done: make(chan struct{})}
	if err := c.submit(ctx, tx, w); err != nil {
		return 0, err
	}
	if err := c.life.Wait(ctx, w.done); err != nil {
		// An answer may have come at the same moment, and then it counts.
		if unanswered := c.intake.withdraw(w); unanswered {
			return 0, fmt.Errorf("%w: %w", ErrOutcomeUnknown, err)
		}
	}
	if w.index == 0 {
		return 0, ErrEpochEnded
	}
	return w.index, nil
}

func (c *Core) admit(tx []byte) error {
	if len(tx) == 0 || len(tx) > c.maxTransaction {
		return fmt.Errorf("%w: it has %d bytes, not from 1 to %d", ErrInvalidTransaction, len(tx), c.maxTransaction)
	}
	if c.config.Check != nil {
		if err := c.config.Check(tx); err != nil {
			return fmt.Errorf("%w: %w", ErrInvalidTransaction, err)
		}
	}
	return nil
}

func (c *Core) submit(ctx context.Context, tx []byte, w *waiter) error {
	if err := cmp.Or(c.admit(tx), ctx.Err()); err != nil {
		return err
	}
	for !c.life.Ended() {
		room, err := c.intake.add(tx, w)
		if room == nil {
			return err
		}
		if err := c.life.Wait(ctx, room); err != nil && !c.life.Ended() {
			return fmt.Errorf("%w: %w", ErrQueueFull, err)
		}
	}
	return c.life.Err()
}

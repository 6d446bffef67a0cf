package applier

import (
	"context"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A Describer is chain.Describer, in the types of package format. A panic in Describe must be returned as an error.
type Describer interface {
	Describe(tx []byte) (format.Traits, error)
	NextSequence(ctx context.Context, sender string) (format.Sequence, error)
}

// An Admitter is chain.Admitter, in the types of package format. A panic in Admit must be returned as an error.
type Admitter interface {
	Admit(ctx context.Context, tx []byte) (format.Priority, error)
}

// A turnLock lets in one goroutine at a time, in the order in which they came. Unlike with a mutex, a goroutine can
// give up waiting.
type turnLock chan struct{}

func (l turnLock) acquire(ctx context.Context) error {
	select {
	case l <- struct{}{}:
		return nil
	default:
	}
	select {
	case l <- struct{}{}:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (l turnLock) release() { <-l }

// judges reports whether the application is a Describer or an Admitter, and so has a say in admitting transactions.
func (a *Applier) judges() bool { return a.Describer != nil || a.Admitter != nil }

// A Verdict is what the application's present state says of a transaction.
type Verdict struct {
	// Repeat is set if the window already has the transaction. The other fields are then zero.
	Repeat bool
	// Refusal is nil if the transaction may wait for a block.
	Refusal  error
	Priority format.Priority
	// Next is the sequence number that the sender's next transaction must have.
	Next format.Sequence
}

// An Admission is a transaction, and all that the pool needs to know of it.
type Admission struct {
	Data string
	ID   crypto.Digest
	// Traits are as the application gave them.
	format.Traits
	Verdict
}

// Admit judges a transaction that has passed Config.Check, and calls enqueue unless the transaction is refused. No
// block is applied in between, so the pool learns of every block that the judgement has not seen.
//
// A refusal wraps consensus.ErrInvalidTransaction, or consensus.ErrQueueFull if ctx ends while the application is busy.
// Any other error is a [*Failure], or means that Life has ended.
func (a *Applier) Admit(ctx context.Context, tx []byte, enqueue func(Admission)) error {
	admission := Admission{Data: string(tx), ID: format.ID(tx)}
	if a.judges() || a.rules.Load().Format == format.Format2 {
		if err := a.lock.acquire(ctx); err != nil {
			return fmt.Errorf("%w: the application is busy: %w", consensus.ErrQueueFull, err)
		}
		defer a.lock.release()
		if err := a.Life.Err(); err != nil {
			return err
		}
		if a.restoring {
			return errRestoring
		}
		admission.Repeat = a.inWindow(admission.ID)
	}
	if !admission.Repeat {
		if err := a.examine(a.Life, tx, &admission); err != nil {
			return err
		}
	}
	enqueue(admission)
	return nil
}

func (a *Applier) inWindow(id crypto.Digest) bool { return a.window != nil && a.window.Has(id) }

func (a *Applier) examine(ctx context.Context, tx []byte, admission *Admission) (err error) {
	admission.Traits, err = a.describe(tx)
	if err != nil {
		return fmt.Errorf("%w: %w", consensus.ErrInvalidTransaction, err)
	}
	admission.Verdict, err = a.judge(ctx, tx, admission.Traits)
	switch {
	case (err != nil || admission.Refusal != nil) && ctx.Err() != nil:
		return ctx.Err()
	case err != nil:
		return &Failure{err}
	case admission.Refusal != nil:
		return fmt.Errorf("%w: %w", consensus.ErrInvalidTransaction, admission.Refusal)
	}
	return nil
}

// A Failure is an error of [Applier.Admit] that must stop the node.
type Failure struct{ error }

func (f *Failure) Unwrap() error { return f.error }

func (a *Applier) judge(ctx context.Context, tx []byte, traits format.Traits) (v Verdict, err error) {
	if traits.Sender != "" {
		v.Next, err = a.nextSequence(ctx, traits.Sender)
	}
	overweight := a.rules.Load().CheckWeight(traits.Weight)
	switch {
	case err != nil:
	case overweight != nil:
		v.Refusal = overweight
	case traits.Sender != "" && traits.Sequence < v.Next:
		v.Refusal = fmt.Errorf("its sequence number %d is used, and the sender's next is %d", traits.Sequence, v.Next)
	case a.Admitter != nil:
		v.Priority, v.Refusal = a.Admitter.Admit(ctx, tx)
	}
	return v, err
}

func (a *Applier) describe(tx []byte) (format.Traits, error) {
	if a.Describer == nil {
		return format.Traits{}, nil
	}
	return a.Describer.Describe(tx)
}

func (a *Applier) nextSequence(ctx context.Context, sender string) (format.Sequence, error) {
	if a.Describer == nil {
		// The sender is from the saved pool of an earlier run, whose application was a Describer.
		return 0, nil
	}
	next, err := a.Describer.NextSequence(ctx, sender)
	if err != nil {
		return 0, fmt.Errorf("asking the application for the next sequence number of %x: %w", sender, err)
	}
	return next, nil
}

// A ledger is the application as a [format.Ledger].
type ledger struct {
	ctx     context.Context
	applier *Applier
}

func (l ledger) Describe(tx []byte) (format.Traits, bool) {
	traits, err := l.applier.describe(tx)
	return traits, err == nil
}

func (l ledger) NextSequence(sender string) (format.Sequence, error) {
	return l.applier.nextSequence(l.ctx, sender)
}

// Recheck judges again some transactions that wait in the pool. Their Verdict fields are not filled in, and the results
// are returned in [Outcome.Verdicts].
type Recheck struct{ Transactions []Admission }

func (c Recheck) run(ctx context.Context, a *Applier, out *Outcome) error {
	if err := a.lock.acquire(ctx); err != nil {
		return err
	}
	defer a.lock.release()
	for _, t := range c.Transactions {
		if a.inWindow(t.ID) {
			out.Verdicts = append(out.Verdicts, Verdict{Repeat: true})
			continue
		}
		verdict, err := a.judge(ctx, []byte(t.Data), t.Traits)
		if err != nil {
			return err
		}
		out.Verdicts = append(out.Verdicts, verdict)
	}
	// The application may have refused a transaction only because ctx has ended, and such a refusal must not drop the
	// transaction.
	return ctx.Err()
}

package applier

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A snapshot may be false, and only the application can find that out, by restoring it. So the node writes a
// [store.Risk] to its disk before the application gets a snapshot. While that record stands, even after a crash, the
// node accepts only two states of the application: the state that the snapshot's header names, and the state from
// before. With any other state the application is [Spoiled], and the node applies nothing until it has restored a true
// snapshot.
//
// An application that can be restored only once has no such way back, so no risk is recorded for it. The node stops
// instead. Its next run checks whatever state it finds against the signed header of that height, as after any start.

// A Restorer is the part of chain.Snapshotter that restores, in the types of package format. A panic in Restore must be
// returned as an error.
type Restorer interface {
	Restore(ctx context.Context, snapshot format.Snapshot, signed *format.Entry, pieces iter.Seq2[[]byte, error]) error
}

// A Restoration says what restoring a snapshot has done to the application. Whenever it is not zero, [State.Snapshot]
// is set too.
type Restoration uint8

const (
	// Restored means that the application has the staged snapshot's true state. [FinishRestore] must follow.
	Restored Restoration = iota + 1
	// Spoiled means that the application's state is false, or older than the stored blocks. [State.Applied] is then the
	// lowest height of a snapshot that can mend the application.
	Spoiled
)

var errRestoring = fmt.Errorf("%w: the application is being restored from a snapshot", consensus.ErrQueueFull)

// Stage stores more of the snapshot that is being fetched.
type Stage struct{ Batch store.Batch }

func (c Stage) run(_ context.Context, a *Applier, _ *Outcome) error { return a.staging.Put(c.Batch) }

// Unstage removes a snapshot that is of no more use.
type Unstage struct{}

func (Unstage) run(_ context.Context, a *Applier, _ *Outcome) error { return a.staging.Discard() }

// Restore gives the application the staged snapshot, which must be complete and above [State.Applied]. If that does not
// lead to the signed state, [Outcome.Refusal] says why, and the snapshot is removed.
type Restore struct{ Manifest *format.Manifest }

func (c Restore) run(ctx context.Context, a *Applier, out *Outcome) error {
	if err := a.putStagedEndings(); err != nil {
		return err
	}
	signed, err := a.stagedEntry()
	if err != nil {
		return err
	}
	before := store.Risk{Taken: true, Height: a.state.Reached(), State: a.result.State}
	if !a.Once && !a.staging.Risk().Taken {
		if err := a.staging.SetRisk(before); err != nil {
			return err
		}
	}
	if err := a.lock.acquire(ctx); err != nil {
		return err
	}
	defer a.lock.release()
	a.restoring = true
	out.Refusal, err = a.offerSnapshot(ctx, c.Manifest, signed)
	if err != nil {
		return err
	}
	height, result, broken := a.Application.Last(ctx)
	if broken != nil && ctx.Err() != nil {
		return ctx.Err()
	}
	out.Refusal = cmp.Or(out.Refusal, broken, confirmRestored(height, result, signed))
	changed := broken != nil || height != before.Height || result.State != before.State
	switch {
	case out.Refusal == nil:
		a.result = result
		a.awaitHeader(Restored, height)
		return nil
	case changed && a.Once:
		ruin := fmt.Errorf("%w: the snapshot of height %d may have left a false state, so reset the application: %w",
			format.ErrDiverged, signed.Height, out.Refusal)
		return errors.Join(ruin, a.staging.Discard())
	case changed || a.state.Restoration == Spoiled:
		a.spoil()
		return a.staging.Discard()
	}
	a.restoring = false
	if err := a.staging.Discard(); err != nil {
		return err
	}
	return a.staging.SetRisk(store.Risk{})
}

// offerSnapshot gives the application the staged snapshot. It returns the application's refusal separately from a
// failure of the disk, since the application may have passed on or swallowed that failure.
func (a *Applier) offerSnapshot(ctx context.Context, m *format.Manifest, signed *format.Entry) (refusal, failure error) {
	refusal = a.Restorer.Restore(ctx, m.Snapshot, signed, func(yield func([]byte, error) bool) {
		for piece, err := range a.staging.Pieces(m) {
			failure = errors.Join(failure, err, ctx.Err())
			if failure != nil {
				yield(nil, failure)
				return
			}
			if !yield(piece, nil) {
				return
			}
		}
	})
	if failure == nil && refusal != nil {
		failure = ctx.Err()
	}
	return refusal, failure
}

func confirmRestored(height format.Height, result format.Result, signed *format.Entry) error {
	if height != signed.Height {
		return fmt.Errorf("it has brought the application to height %d", height)
	}
	if err := format.ConfirmSnapshot(result, signed); err != nil {
		// The error must not wrap format.ErrDiverged, since the fault is the snapshot's and not this node's.
		return errors.New(err.Error())
	}
	return nil
}

// awaitHeader notes that the application's state belongs to no stored block, so that the node must get a header for it.
func (a *Applier) awaitHeader(r Restoration, height format.Height) {
	a.state.Restoration = r
	a.state.Applied = height
	a.state.Snapshot = true
	a.state.Unsigned = nil
	a.state.MissingReceipts = MissingReceipts{}
}

func (a *Applier) spoil() {
	a.result = format.Result{}
	a.awaitHeader(Spoiled, max(a.staging.Risk().Height, a.state.Signed.Height)+1)
}

func (a *Applier) putStagedEndings() error {
	var endings []*format.Header
	for h, err := range a.staging.Endings() {
		if err != nil {
			return err
		}
		endings = append(endings, h)
		if len(endings) < tuning.EndingsPerSync {
			continue
		}
		if err := a.Store.PutEndings(endings...); err != nil {
			return err
		}
		endings = nil
	}
	return a.Store.PutEndings(endings...)
}

// stagedEntry verifies the header of the staged snapshot, and returns it as an entry. The endings of the epochs before
// that header must be in the store.
func (a *Applier) stagedEntry() (*format.Entry, error) {
	h := a.staging.Header()
	signers, err := a.Store.Epoch(h.Epoch)
	if err != nil {
		return nil, err
	}
	if err := signers.Verify(h); err != nil {
		return nil, fmt.Errorf("the header of the staged snapshot: %w", err)
	}
	beyond, err := signers.Beyond(h)
	return &format.Entry{Header: h, Signers: signers, Beyond: beyond}, err
}

// FinishRestore stores the header of the snapshot that is [Restored], and removes the snapshot. It stores the header by
// [Skip], which keeps the rules of pledges. A conflict with a pledge stops the node, since the header is properly
// signed no matter who has sent it.
type FinishRestore struct{}

func (FinishRestore) run(ctx context.Context, a *Applier, out *Outcome) error {
	signed, err := a.stagedEntry()
	if err != nil {
		return err
	}
	a.state.Restoration = 0
	if err := (Skip{Entry: signed}).run(ctx, a, out); err != nil {
		return err
	}
	if err := a.staging.SetRisk(store.Risk{}); err != nil {
		return err
	}
	if err := a.staging.Discard(); err != nil {
		return err
	}
	if err := a.lock.acquire(ctx); err != nil {
		return err
	}
	defer a.lock.release()
	a.restoring = false
	return nil
}

// placeRestorer is [Applier.placeApplication] for an application that the last run may have been restoring.
func (a *Applier) placeRestorer(ctx context.Context, out *Outcome) (err error) {
	a.staging, err = a.Store.OpenStaging(a.Trusted.Hash)
	if err != nil {
		return err
	}
	out.Staged, err = a.staging.Staged()
	if err != nil {
		return err
	}
	if !a.staging.Risk().Taken {
		return a.placeOrSpoil(ctx)
	}
	if err := a.judgeAtRisk(ctx); err != nil {
		return err
	}
	if a.state.Restoration != 0 {
		a.restoring = true
		return nil
	}
	if err := a.placeResult(); err != nil {
		return err
	}
	return a.staging.SetRisk(store.Risk{})
}

// placeOrSpoil is [Applier.placeApplication], but counts the application as spoiled if it needs blocks that the store
// does not have. That can happen when the node has skipped blocks which the application had not yet made durable.
func (a *Applier) placeOrSpoil(ctx context.Context) error {
	err := a.placeApplication(ctx)
	if a.EveryBlock || a.Once || !errors.Is(err, consensus.ErrTrimmed) {
		return err
	}
	a.spoil()
	a.restoring = true
	return nil
}

// judgeAtRisk examines the application after a restart that has found a [store.Risk]. It sets the state's Restoration,
// unless the application is in step with the store.
func (a *Applier) judgeAtRisk(ctx context.Context) error {
	s := &a.state
	var broken error
	s.Applied, a.result, broken = a.Application.Last(ctx)
	if broken != nil {
		a.spoil()
		return ctx.Err()
	}
	restored, err := a.hasStagedState()
	before := a.staging.Risk()
	switch {
	case err != nil:
		return err
	case restored && s.Applied > s.Signed.Height:
		a.awaitHeader(Restored, s.Applied)
	case restored, s.Applied == before.Height && a.result.State == before.State:
	case s.Applied >= before.Height || !a.canCheckState():
		a.spoil()
	default: // The application may have lost its last blocks in the crash.
		err = a.checkApplication()
		if errors.Is(err, format.ErrDiverged) || errors.Is(err, consensus.ErrTrimmed) {
			a.spoil()
			return nil
		}
	}
	return err
}

// canCheckState reports whether the genesis or a stored block names the true state of the application's height.
func (a *Applier) canCheckState() bool {
	s := &a.state
	if s.Applied == 0 {
		return a.Rules.State != crypto.Digest{}
	}
	return s.Contents.First <= s.Applied && s.Applied <= s.Signed.Height
}

// hasStagedState reports whether the application has the state that the staged header names.
func (a *Applier) hasStagedState() (bool, error) {
	if h := a.staging.Header(); h == nil || h.Epoch > a.Store.Ended() {
		return false, nil
	}
	signed, err := a.stagedEntry()
	if err != nil {
		return false, err
	}
	return confirmRestored(a.state.Applied, a.result, signed) == nil, nil
}

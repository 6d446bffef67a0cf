package applier

import (
	"context"
	"errors"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// Recover finds how far the store and the application have come. Either may be ahead.
type Recover struct{}

func (Recover) run(ctx context.Context, a *Applier, out *Outcome) (err error) {
	s := &a.state
	s.Contents, err = a.Store.Contents()
	if err != nil {
		return err
	}
	s.Signed, err = a.Store.Beyond(s.Contents)
	if err != nil {
		return err
	}
	if err := a.checkTrusted(); err != nil {
		return err
	}
	out.Recent, err = a.recentEpochs()
	if err != nil {
		return err
	}
	s.Applied, a.result, err = a.Application.Last(ctx)
	if err != nil {
		return fmt.Errorf("asking the application for its last block: %w", err)
	}
	if s.Applied > s.Signed.Height {
		return a.recallUnsigned()
	}
	return a.checkApplication()
}

// checkTrusted refuses a store that is on a fork from the trusted header.
func (a *Applier) checkTrusted() error {
	signed := a.state.Signed
	if a.Trusted.Height == 0 || signed.Height == 0 {
		return nil
	}
	if number := a.Trusted.NextEpoch(); signed.Epoch.Number > number {
		e, err := a.Store.Epoch(number)
		if err != nil {
			return err
		}
		if !e.ConsistsOf(a.Trusted.Next) {
			return fmt.Errorf("epoch %d is on a fork from Config.Trusted", number)
		}
	}
	return a.Trusted.Admits(a.state.Contents.Last.Header, signed.Epoch)
}

// recentEpochs returns the epochs before the current one whose validators are still peers.
func (a *Applier) recentEpochs() ([]Membership, error) {
	var recent []Membership
	current := a.state.Signed.Epoch.Number
	for number := current - min(current, tuning.PeerEpochs-1); number < current; number++ {
		validators, err := a.Store.Validators(number)
		if err != nil {
			return nil, err
		}
		recent = append(recent, Membership{Epoch: number, Validators: validators})
	}
	return recent, nil
}

// checkApplication returns an error unless the stored blocks can be replayed to an application that is not ahead of them.
func (a *Applier) checkApplication() error {
	s := &a.state
	if s.Replaying() && s.Applied+1 < s.Contents.First {
		return fmt.Errorf("the application is at height %d, and needs a later snapshot: %w", s.Applied, store.Trimmed(s.Applied+1))
	}
	if s.Applied == 0 {
		first := a.Rules.State
		if first != (crypto.Digest{}) && a.result.State != first {
			return fmt.Errorf("%w at height 0: its state hash is %v, but Genesis.State is %v", format.ErrDiverged, a.result.State, first)
		}
		return nil
	}
	r, err := a.Store.Record(s.Contents, s.Applied)
	if errors.Is(err, consensus.ErrTrimmed) {
		return nil // The next block's result will tell.
	}
	if err != nil {
		return err
	}
	return format.ConfirmState(a.result.State, r.Header)
}

// recallUnsigned recalls the results of the blocks that were applied but not signed. An application
// that is further still has been restored from a snapshot.
func (a *Applier) recallUnsigned() error {
	s := &a.state
	blocks, err := a.Store.Unsigned(s.Contents, s.Signed)
	if err != nil {
		return err
	}
	ahead := s.Applied - s.Signed.Height
	if ahead > format.Height(len(blocks)) {
		s.Snapshot = true
		return nil
	}
	for i, b := range blocks[:ahead] {
		result := a.result
		recalled := b.Height < s.Applied
		if recalled {
			result = format.Result{State: blocks[i+1].Before}
		}
		own, err := s.Signed.Epoch.Conclude(b.Head, result, nil)
		if err != nil {
			return err
		}
		s.Unsigned = append(s.Unsigned, Unsigned{Header: own, Digest: own.Digest(), Recalled: recalled, body: b.Extent})
	}
	return nil
}

// Replay applies the next signed block that the application lacks. Unsigned ones are made or fetched anew.
type Replay struct{}

func (Replay) run(ctx context.Context, a *Applier, _ *Outcome) error {
	r, err := a.Store.Record(a.state.Contents, a.state.Applied+1)
	if err != nil {
		return err
	}
	if a.replayed == nil || a.replayed.Number != r.Epoch {
		a.replayed, err = a.Store.Epoch(r.Epoch)
		if err != nil {
			return err
		}
	}
	body, err := a.Store.Body(r.Head, r.Extent)
	if err != nil {
		return err
	}
	block, err := a.replayed.Block(r.Head, body)
	if err != nil {
		return err
	}
	own, err := a.apply(ctx, a.replayed, block)
	if err != nil {
		return err
	}
	return format.Confirm(own, r.Header)
}

package applier

import (
	"context"
	"fmt"
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
)

// noteSigned updates the state's endings and its weak and strong headers, after a header of e has been stored.
func (a *Applier) noteSigned(e *format.Epoch, h *format.Header) (err error) {
	s := &a.state
	if h.Next != nil {
		s.Endings = appendRecent(s.Endings, h, tuning.PeerEpochs)
	}
	switch {
	case e.Strong(h):
		s.Weak = nil
		s.Contents, err = a.Store.PutStrong(s.Contents, h, h)
	case h.Format == format.Format2:
		s.Weak = appendRecent(s.Weak, format.Weak{Header: h, Digest: s.Signed.Digest}, tuning.MaxWeak)
	}
	return err
}

// appendRecent adds an item to a list that keeps only its newest most items. Earlier states share the list, and see no
// change.
func appendRecent[T any](list []T, item T, most int) []T {
	kept := list[max(len(list)+1-most, 0):]
	return append(slices.Clip(kept), item)
}

// loadRecent fills in the state's endings and weak headers and [Outcome.Recent] from the store. A node needs that after
// a start or a snapshot, when it has not passed through the last headers one by one.
func (a *Applier) loadRecent(out *Outcome) (err error) {
	s := &a.state
	e := s.Signed.Epoch
	a.rules.Store(e.Rules)
	s.Endings, err = a.Store.Endings(e.Number-min(e.Number, tuning.PeerEpochs), e.Number)
	if err != nil {
		return err
	}
	if e.Number > 0 && e.Number < tuning.PeerEpochs {
		out.Recent = append(out.Recent, Membership{Validators: a.Rules.Validators})
	}
	for _, ending := range s.Endings {
		if ending.Epoch+1 < e.Number {
			out.Recent = append(out.Recent, Membership{Epoch: ending.Epoch + 1, Validators: ending.Next})
		}
		if ending.Format == format.Format2 && ending.Height > s.Contents.StrongHeight() {
			s.Contents.Strong = ending
		}
	}
	s.Weak = nil
	if last := s.Contents.Last.Header; s.Signed.Height > s.Contents.StrongHeight() && last.Next == nil {
		return a.noteSigned(e, last)
	}
	return nil
}

// Strengthen makes one of [State.Weak] strong. Header is the header of that height with the signatures of a quorum.
type Strengthen struct{ Header *format.Header }

func (c Strengthen) run(_ context.Context, a *Applier, _ *Outcome) (err error) {
	s := &a.state
	i := c.Header.Height - s.Weak[0].Header.Height
	stored := s.Weak[i]
	if c.Header.Digest() != stored.Digest {
		return fmt.Errorf("a quorum has signed another header %d than the one that is stored here: more validators are faulty than is tolerated", c.Header.Height)
	}
	s.Weak = s.Weak[i+1:]
	s.Contents, err = a.Store.PutStrong(s.Contents, stored.Header, c.Header)
	return err
}

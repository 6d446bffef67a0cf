package applier

import (
	"context"
	"fmt"
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// In the second format, the headers that a validator signs in one epoch form one chain, whatever happens to the order
// and however often it restarts. Strong headers rest on that alone, as docs/protocol.md explains. Three rules keep it
// so:
//
//  1. The validator signs only a header that it has pledged, which means written to its disk.
//  2. It stops rather than accept a header other than the one that it has pledged for that height.
//  3. After a snapshot has skipped its last pledge, it pledges only descendants of that pledge or of a strong header
//     above it. A pledge that ends the epoch has no descendant in that epoch.

// Pledge lets the validator sign all the headers that lack signatures. It needs [State.MayPledge].
type Pledge struct{}

func (Pledge) run(_ context.Context, a *Applier, _ *Outcome) error {
	s := &a.state
	var pledges []store.Pledge
	for height := max(s.FullySigned(), s.LastPledge.Height) + 1; height <= s.Applied; height++ {
		pledges = append(pledges, pledgeOf(s.Collected(height)))
	}
	return a.putPledges(pledges...)
}

func pledgeOf(h *format.Header, digest crypto.Digest) store.Pledge {
	return store.Pledge{Epoch: h.Epoch, HeaderRef: format.HeaderRef{Height: h.Height, Digest: digest}, EndsEpoch: h.Next != nil}
}

func (a *Applier) putPledges(pledges ...store.Pledge) error {
	if err := a.Store.PutPledges(pledges); err != nil {
		return err
	}
	a.pledges = slices.DeleteFunc(a.pledges, func(p store.Pledge) bool { return p.Height >= pledges[0].Height })
	a.pledges = append(a.pledges, pledges...)
	a.state.LastPledge = pledges[len(pledges)-1]
	a.state.Pledged = a.state.LastPledge.Height
	return nil
}

// loadPledges reads the pledges that still matter, and checks the last signed header against them.
func (a *Applier) loadPledges() (err error) {
	s := &a.state
	a.pledges, err = a.Store.Pledges(s.Signed.Height)
	if err != nil || len(a.pledges) == 0 {
		return err
	}
	s.LastPledge = a.pledges[len(a.pledges)-1]
	if s.Signed.Height == 0 {
		return nil
	}
	return a.keepPledges(s.Contents.Last.Header, s.Signed.Digest)
}

// keepPledges enforces rule 2. It is called for each header before the header becomes part of the state.
func (a *Applier) keepPledges(h *format.Header, digest crypto.Digest) error {
	i := slices.IndexFunc(a.pledges, func(p store.Pledge) bool { return p.Height == h.Height })
	switch {
	case i < 0:
		return nil
	case a.pledges[i].Digest == digest:
		a.state.Pledged = h.Height
		return nil
	case h.Height == a.SignAgain:
		return a.putPledges(pledgeOf(h, digest))
	}
	return fmt.Errorf("%w at height %d: this validator has already signed another header of that height. "+
		"If its application has been mended since, start it with Config.SignAgain = %[2]d. "+
		"Otherwise the chain may have forked, and it must not sign again", format.ErrDiverged, h.Height+a.HeightOffset)
}

// forgetPledges drops from memory the pledges at or below the last signed header.
func (a *Applier) forgetPledges() {
	a.pledges = slices.DeleteFunc(a.pledges, func(p store.Pledge) bool { return p.Height <= a.state.Signed.Height })
}

// MayPledge reports whether the validator has headers to pledge, and rule 3 allows it to pledge them. traced is a
// header that is known to have the ancestor that rule 3 asks for, or zero.
func (s *State) MayPledge(traced format.HeaderRef) bool {
	lacksSignatures := len(s.Weak) > 0 || len(s.Unsigned) > 0
	own, digest := s.Collected(traced.Height)
	free := !s.Abstains() || (own != nil && digest == traced.Digest)
	return lacksSignatures && s.Signed.Epoch.Rules.Format == format.Format2 &&
		!s.Snapshot && !s.Replaying() && s.Applied > s.LastPledge.Height && free
}

// Abstains reports whether a snapshot has skipped the validator's last pledge, and the headers that the validator has
// do not show the ancestry that rule 3 asks for.
func (s *State) Abstains() bool {
	last := s.LastPledge
	skipped := last.Height > 0 && last.Height < s.Contents.Resumed()
	return skipped && last.Epoch == s.Signed.Epoch.Number && s.Contents.StrongHeight() < s.Contents.Resumed()
}

// MaySign reports whether a validator may sign one of the headers of [State.Collected].
func (s *State) MaySign(h *format.Header) bool {
	return h.Format == format.Format1 || h.Height <= s.Pledged
}

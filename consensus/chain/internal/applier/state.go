package applier

import (
	"fmt"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A State is how far the store and the application have come. It is immutable.
type State struct {
	// Signed is the place after the last stored header, which is Contents.Last.
	Signed   format.Place
	Contents store.Contents
	// Applied is the application's height.
	Applied format.Height
	// Unsigned are the blocks after Signed that are applied.
	Unsigned []Unsigned
	// Weak are the last headers up to Signed that have yet to become strong. Endings are the last headers of the most
	// recent epochs.
	Weak    []format.Weak
	Endings []*format.Header
	// LastPledge is the validator's newest pledge, or zero. Pledged is the height up to which the validator's pledges
	// are known to be for the headers of this state.
	LastPledge store.Pledge
	Pledged    format.Height
	// Snapshot is set while the application is ahead of all that is stored, and the node waits for the signed header of
	// the application's height.
	Snapshot bool
	// Restoration is zero unless Snapshot is set because the node has restored, or must restore, a fetched snapshot.
	Restoration Restoration
	// MissingReceipts says which receipts the window still lacks.
	MissingReceipts MissingReceipts
	// Untidy is set while there is work for [Tidy].
	Untidy bool
}

// An Unsigned is a block that is applied, with the header that the application's result gives it.
type Unsigned struct {
	Header *format.Header
	// Digest is the digest of Header.
	Digest crypto.Digest
	// FromStore is set if the result was read from the store at the start. Such a result may be wrong, if it is from a
	// faulty version of the application that has been mended since.
	FromStore bool

	body store.Extent
}

// Replaying reports whether the application lacks blocks that are signed and stored.
func (s *State) Replaying() bool { return s.Applied < s.Signed.Height }

// Reached returns the application's height. While the application is [Spoiled], it returns the height up to which the
// node has had the blocks.
func (s *State) Reached() format.Height {
	if s.Restoration == Spoiled {
		return s.Applied - 1
	}
	return s.Applied
}

// Current reports whether the application and the window are those after [State.Top], so that a transaction can be judged.
func (s *State) Current() bool {
	return !s.Snapshot && !s.Replaying() && s.MissingReceipts == MissingReceipts{}
}

// FirstReceipt returns the lowest height whose stored receipts are known to be of this chain. It needs [State.Current].
//
// The receipts that the node had before a snapshot may be from another side of a fork. Only those of the window have
// been compared with the snapshot's header.
func (s *State) FirstReceipt() format.Height {
	rules := s.Signed.Epoch.Rules
	if rules.Format == format.Format1 {
		return 1
	}
	return min(s.Contents.Resumed()+1, rules.WindowStart(s.Applied))
}

// Top returns the place after the last applied block. The place is in the epoch of Signed, even if that block ends the
// epoch.
func (s *State) Top() format.Place {
	if len(s.Unsigned) == 0 {
		return s.Signed
	}
	last := s.Unsigned[len(s.Unsigned)-1]
	return s.Signed.Epoch.Within(last.Header, last.Digest)
}

// FullySigned returns the height up to which headers need no more signatures. Above that height come first the weak
// headers, and then the unsigned headers.
func (s *State) FullySigned() format.Height { return s.Signed.Height - format.Height(len(s.Weak)) }

// Collected returns the header of a height and its digest, if the node is still collecting signatures for that header.
// Otherwise it returns nil.
func (s *State) Collected(height format.Height) (*format.Header, crypto.Digest) {
	switch {
	case height <= s.FullySigned() || height > s.Signed.Height+format.Height(len(s.Unsigned)):
		return nil, crypto.Digest{}
	case height <= s.Signed.Height:
		weak := s.Weak[height-s.FullySigned()-1]
		return weak.Header, weak.Digest
	}
	unsigned := s.Unsigned[height-s.Signed.Height-1]
	return unsigned.Header, unsigned.Digest
}

// Extensible reports whether the block after [State.Top] may be applied.
//
// In the second format a block names the header before it. If a result from the store is wrong, a further block would
// be wrong too, and would spoil the state of an application that has been mended. So results from the store must be
// signed first.
func (s *State) Extensible() bool {
	restsOnStored := len(s.Unsigned) > 0 && s.Unsigned[0].FromStore && s.Unsigned[0].Header.Format == format.Format2
	return s.hasRoom() && !restsOnStored
}

// hasRoom reports whether there may be another unsigned block. Nothing is applied after
// a block that ends an epoch until its header is signed, so all unsigned blocks are of one epoch.
func (s *State) hasRoom() bool {
	if len(s.Unsigned) == 0 {
		return true
	}
	last := s.Unsigned[len(s.Unsigned)-1]
	return last.Header.Next == nil && len(s.Unsigned) < tuning.MaxUnsigned
}

// Check returns an error if the state breaks an invariant.
func (s *State) Check() error {
	ahead := s.Applied - min(s.Applied, s.Signed.Height)
	switch {
	case s.Contents.Height() != s.Signed.Height:
		return fmt.Errorf("header %d counts as signed, but the last stored is %d", s.Signed.Height, s.Contents.Height())
	case s.Contents.StrongHeight() > s.FullySigned() || (len(s.Weak) > 0 && s.Weak[0].Header.Height != s.FullySigned()+1):
		return fmt.Errorf("the %d weak headers are not the last up to %d, above the strong one", len(s.Weak), s.Signed.Height)
	case s.Snapshot && (ahead == 0 || len(s.Unsigned) > 0):
		return fmt.Errorf("the snapshot of height %d is not ahead of all that is stored", s.Applied)
	case !s.Snapshot && ahead != format.Height(len(s.Unsigned)):
		return fmt.Errorf("%d blocks are applied beyond the last header, and %d are unsigned", ahead, len(s.Unsigned))
	}
	before := State{Signed: s.Signed}
	for i, u := range s.Unsigned {
		before.Unsigned = s.Unsigned[:i]
		if !before.hasRoom() || !before.Top().Precedes(u.Header.Head) {
			return fmt.Errorf("block %d was applied out of turn", u.Header.Height)
		}
	}
	return nil
}

package chain

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A Header is what the validators have signed about a block. It does not carry the signatures, so a Header proves
// something only if it comes from a [Verifier] or from your own [Node].
//
// A Header can be stored, as JSON for instance, and later be trusted in place of the genesis. See [NewVerifier] and
// [Config.Trusted].
type Header struct {
	// Height, Epoch, Time and Hash are those of the [Block].
	Height Height        `json:"height"`
	Epoch  uint64        `json:"epoch"`
	Time   time.Time     `json:"time"`
	Hash   crypto.Digest `json:"hash"`
	// State is the application's hash after the block.
	State crypto.Digest `json:"state"`
	// Receipts is the root of the Merkle tree (RFC 6962) of the block's receipts, and Transactions is the number of
	// those receipts. [Proof.Verify] needs both. With [Format1] both are zero.
	Receipts     crypto.Digest `json:"receipts,omitzero"`
	Transactions int           `json:"transactions,omitzero"`
	// Next are the validators of the next block, ordered by key. If EndsEpoch is set, the validators or the settings
	// are new, and the next block has the epoch Epoch+1.
	Next      []Validator `json:"next"`
	EndsEpoch bool        `json:"ends_epoch"`
	// Pending are the validators that the application has named, while that change waits for [Genesis.EpochLength].
	// Otherwise Pending is nil.
	Pending []Validator `json:"pending,omitempty"`
	// Settings are those of the next block, with their defaults filled in. They are nil if the settings have never
	// changed.
	Settings *Settings `json:"settings,omitempty"`
}

// outerHeader returns h, after which the validators are those of next.
func outerHeader(h *format.Header, next *format.Epoch) Header {
	outer := Header{
		Height:       Height(h.Height),
		Epoch:        h.Epoch,
		Time:         outerTime(h.Time),
		Hash:         h.Hash(),
		State:        h.State,
		Receipts:     h.Receipts.Root,
		Transactions: int(h.Receipts.Count),
		Next:         outerValidators(next.Validators),
		EndsEpoch:    h.Next != nil,
	}
	if h.Pending != nil {
		outer.Pending = outerValidators(next.Changed(h.Pending))
	}
	if next.Rules.Amended() {
		outer.Settings = new(outerSettings(next.Rules.Settings))
	}
	return outer
}

// trusted returns what a node or a Verifier learns from a header that it is told to trust.
func (h Header) trusted() format.Trusted {
	return format.Trusted{
		Height:    format.Height(h.Height),
		Epoch:     h.Epoch,
		Hash:      h.Hash,
		State:     h.State,
		Next:      innerValidators(h.Next),
		EndsEpoch: h.EndsEpoch,
	}
}

// clone returns a copy that shares nothing with h.
func (h Header) clone() Header {
	h.Next = slices.Clone(h.Next)
	h.Pending = slices.Clone(h.Pending)
	if h.Settings != nil {
		h.Settings = new(h.Settings.clone())
	}
	return h
}

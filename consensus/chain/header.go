package chain

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A Header is what validators have signed about a block. One that is stored, as JSON for
// instance, can be trusted in place of the genesis: see [NewVerifier].
type Header struct {
	// Height, Epoch, Time and Hash are those of the [Block].
	Height Height        `json:"height"`
	Epoch  uint64        `json:"epoch"`
	Time   time.Time     `json:"time"`
	Hash   crypto.Digest `json:"hash"`
	// State is the application's hash after the block.
	State crypto.Digest `json:"state"`
	// Receipts is the root of the Merkle tree (RFC 6962) of the block's receipts, and Transactions
	// is their number. With [Format1] both are zero.
	Receipts     crypto.Digest `json:"receipts,omitzero"`
	Transactions int           `json:"transactions,omitzero"`
	// Next are the validators of the next block, ordered by key. If EndsEpoch is set, they
	// or the settings are new, and their epoch is Epoch+1.
	Next      []Validator `json:"next"`
	EndsEpoch bool        `json:"ends_epoch"`
	// Pending are the application's newest validators while they wait for [Genesis.EpochLength], and otherwise nil.
	Pending []Validator `json:"pending,omitempty"`
	// Settings are those of the next block, with their defaults filled in. They are nil if they have never changed.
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

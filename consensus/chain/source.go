package chain

import (
	"context"
	"io"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
)

// A Source is a node as a follower or a light client sees it: a [Node] itself, or a client such as [HTTPClient].
// Nothing that it sends is trusted. It must be safe for concurrent use.
//
// To carry a chain over another RPC layer, implement these two methods. A Source may also be a [Tracker], a [Prover]
// and a [SnapshotSource]. A wrapper that embeds *Node is all three, so one that restricts Feed should also look at
// their methods.
type Source interface {
	// Feed returns the stream of blocks and signed headers that answers a query, as plain bytes for a [Verifier]. The
	// caller closes it. Reading waits for blocks that are yet to be signed, and fails once ctx is done. If the source
	// has pruned or skipped the first block, the error wraps consensus.ErrTrimmed.
	Feed(ctx context.Context, query Query) (io.ReadCloser, error)

	// Submit accepts a transaction for the chain, and does not keep tx. To turn a transaction away, return an error
	// that wraps consensus.ErrInvalidTransaction, consensus.ErrQueueFull or [ErrRefused]. After any other error, the
	// caller must assume that the transaction may have been accepted.
	Submit(ctx context.Context, tx []byte) error
}

// A Query selects a run of blocks for [Source.Feed]. If epochs end between Trusted and From, the feed begins with the
// last header of each, from which the reader learns the validators.
//
// Later releases may add fields, so an RPC layer should carry the whole struct, as JSON for instance.
type Query struct {
	// Trusted is the height of the header from which the reader verifies, or 0 for the genesis.
	Trusted Height
	// From is the height of the first block, and must be above Trusted. 0 means the source's newest block. If the
	// source then has no block above Trusted, a feed with a Count is empty, and a feed without one waits for the next
	// block.
	From Height
	// Count is the number of blocks. 0 means that the feed has no end.
	Count uint64
	// HeadersOnly leaves out the blocks, and sends only their headers.
	HeadersOnly bool
	// Strong is for a verifier from [Verifier.Strong]. The feed then has a block only once its header is strong, and
	// the newest block is the newest strong one.
	Strong bool `json:",omitzero"`
	// Receipts asks for the receipts of blocks of [Format2], in place of the blocks. Only a node that has started
	// from a snapshot asks for this, and a [Verifier] cannot read the answer. That feed descends from From for Count
	// blocks, and does not wait. Count is then from 1 to From, and Trusted, HeadersOnly and Strong are not set.
	Receipts bool `json:",omitzero"`
}

func (q Query) inner() format.Query {
	return format.Query{
		Trusted: format.Height(q.Trusted), From: format.Height(q.From), Count: q.Count,
		HeadersOnly: q.HeadersOnly, Strong: q.Strong, Receipts: q.Receipts,
	}
}

func outerQuery(q format.Query) Query {
	return Query{
		Trusted: Height(q.Trusted), From: Height(q.From), Count: q.Count,
		HeadersOnly: q.HeadersOnly, Strong: q.Strong, Receipts: q.Receipts,
	}
}

package chain

import (
	"context"
	"io"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
)

// A Source is a node as seen from outside: a [Node] itself, or a client such as that of [HTTP].
// Nothing that it sends is trusted. It must be safe for concurrent use.
type Source interface {
	// Feed returns the bytes that answer a query, for a [Verifier]. Reading waits for blocks that
	// are yet to be signed, and fails once ctx is done. If the first block is no longer kept, the error
	// wraps consensus.ErrTrimmed.
	Feed(ctx context.Context, query Query) (io.ReadCloser, error)

	// Submit takes a transaction for the chain, and does not keep tx.
	Submit(ctx context.Context, tx []byte) error
}

// A Query selects a run of blocks. If epochs end between Trusted and From, the feed begins with
// the last header of each, by which the reader learns the validators.
type Query struct {
	// Trusted is the height from which the reader verifies, or 0 for the genesis.
	Trusted Height
	// From is the first block, above Trusted. 0 means the source's newest. If it has none above
	// Trusted, the feed is then empty, or without a Count waits for the next.
	From Height
	// Count is the number of blocks. 0 means no end.
	Count uint64
	// HeadersOnly leaves out all but their headers.
	HeadersOnly bool
	// Strong is for a [Verifier.Strong]. The feed then yields a block only once it is strong, and the newest is the newest strong one.
	Strong bool `json:",omitzero"`
	// Receipts asks for the receipts of blocks of [Format2] instead, as a node does that has begun from a snapshot.
	// That feed descends from From for Count blocks, waits for none, and is not for a [Verifier].
	// Count is then from 1 to From, and Trusted, HeadersOnly and Strong are not set.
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

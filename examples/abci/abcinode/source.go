package abcinode

import (
	"context"
	"io"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
)

// Source returns the node as followers and light clients see it, for [Config.Sources] or [chain.Handler]. Its blocks
// hold the application's transactions in envelopes, which FORMAT.md in the directory above describes. To submit a
// transaction to the source, put a zero byte before it. It then goes through [Node.Submit].
func (n *Node) Source() chain.Source { return source{n} }

type source struct{ node *Node }

func (s source) Feed(ctx context.Context, query chain.Query) (io.ReadCloser, error) {
	return s.node.chain.Feed(ctx, query)
}

func (s source) Submit(ctx context.Context, envelope []byte) error {
	return s.node.submitEnvelope(ctx, envelope)
}

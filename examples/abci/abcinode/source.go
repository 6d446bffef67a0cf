package abcinode

import (
	"context"
	"io"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
)

// Source returns the node as followers and light clients see it, for [Config.Sources] or [chain.Handler].
// There transactions are in envelopes, as docs/formats.md specifies. It takes any transaction after a zero byte, through [Node.Submit].
func (n *Node) Source() chain.Source { return source{n} }

type source struct{ node *Node }

func (s source) Feed(ctx context.Context, query chain.Query) (io.ReadCloser, error) {
	return s.node.chain.Feed(ctx, query)
}

func (s source) Submit(ctx context.Context, envelope []byte) error {
	return s.node.submitEnvelope(ctx, envelope)
}

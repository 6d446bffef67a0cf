package abcinode

import (
	"context"
	"io"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
)

// Source returns the node as followers and light clients see it, for [Config.Sources] or [chain.Handler].
// There each transaction follows a zero byte, and those that it is passed go through [Node.Submit].
func (n *Node) Source() chain.Source { return source{n} }

type source struct{ node *Node }

func (s source) Feed(ctx context.Context, query chain.Query) (io.ReadCloser, error) {
	return s.node.chain.Feed(ctx, query)
}

func (s source) Submit(ctx context.Context, envelope []byte) error {
	if err := checkEnvelope(envelope); err != nil {
		return refusal("%v", err)
	}
	tx, found := unseal(envelope)
	if !found {
		return nil // a tick, from a validator that has left: those that remain make their own
	}
	// The sender may be anyone, so it cannot be trusted to have called PrepareProposal.
	_, err := s.node.Submit(ctx, tx)
	return err
}

package abcinode

import "context"

// Batch returns the envelope in which a follower of Version2 sends transactions.
func Batch(txs ...[]byte) []byte { return Version2.seal(contents{txs: txs}) }

// Order gives the chain an envelope without any check, as a faulty validator can.
func (n *Node) Order(ctx context.Context, envelope []byte) error {
	return n.chain.Submit(ctx, envelope)
}

package abcinode

import (
	"context"
	"errors"
	"math"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
)

// A gasExecutor is the executor of a Version2 chain. It also tells the chain the gas and the priority of each envelope.
type gasExecutor struct{ executor }

// Describe returns an envelope's gas as its weight, but never less than its transactions declare. Otherwise a faulty
// validator could understate the gas, and overfill every block.
//
// It names no sender. The chain would have to trust that name, and only the application can check an account's
// signature.
func (w gasExecutor) Describe(envelope []byte) chain.Traits {
	c, _ := w.origin.version.open(envelope) // The chain has checked it.
	var declared chain.Weight
	for _, tx := range c.txs {
		declared += chain.Weight(min(declaredGas(tx), chainBlockWeight))
	}
	return chain.Traits{Weight: max(c.gas, declared)}
}

// NextSequence is never called, since there are no senders.
func (gasExecutor) NextSequence(context.Context, string) (chain.Sequence, error) { return 0, nil }

// Admit only reports what the mempool already knows. It cannot call CheckTx, which changes the check state and so must
// see transactions in the mempool's order.
func (w gasExecutor) Admit(_ context.Context, envelope []byte) (chain.Priority, error) {
	c, _ := w.origin.version.open(envelope)
	if len(c.txs) > 0 {
		return w.mempool.priority(hashOf(c.txs[0]))
	}
	if s := w.state(); s == nil || string(envelope) != string(w.origin.version.tick(s)) {
		return 0, errors.New("the block of this tick has come")
	}
	return math.MaxInt64, nil
}

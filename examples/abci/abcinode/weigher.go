package abcinode

import (
	"context"
	"errors"
	"math"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
)

// A weigher is the chain's application with Version2. It tells the chain's pool what each envelope weighs and pays.
type weigher struct{ executor }

// Describe believes no envelope that claims less gas than its transactions declare. A faulty validator could use up the gas of every block with such.
// It names no sender, since the chain would have to trust the name, and only the application can check an account's signature.
func (w weigher) Describe(envelope []byte) chain.Traits {
	c, _ := w.origin.version.open(envelope) // The chain has checked it.
	var declared chain.Weight
	for _, tx := range c.txs {
		declared += chain.Weight(min(declaredGas(tx), chainBlockWeight))
	}
	return chain.Traits{Weight: max(c.gas, declared)}
}

// NextSequence is never called, since there are no senders.
func (weigher) NextSequence(context.Context, string) (chain.Sequence, error) { return 0, nil }

// Admit only repeats what the mempool has learned. CheckTx changes the check state, so it cannot be called in the pool's order.
func (w weigher) Admit(_ context.Context, envelope []byte) (chain.Priority, error) {
	c, _ := w.origin.version.open(envelope)
	if len(c.txs) > 0 {
		return w.mempool.priority(hashOf(c.txs[0]))
	}
	if s := w.state(); s == nil || string(envelope) != string(w.origin.version.tick(s)) {
		return 0, errors.New("the block of this tick has come")
	}
	return math.MaxInt64, nil
}

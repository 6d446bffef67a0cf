package abcinode

import (
	"slices"
	"sync"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
)

// waiters are the calls of SubmitWait, by transaction. The zero value has none.
type waiters struct {
	mu     sync.Mutex
	queues map[string][]chan<- outcome
}

// An outcome has no result if the transaction was dropped from its block.
type outcome struct {
	height chain.Height
	result *abci.ExecTxResult
}

func (w *waiters) add(tx string) (_ <-chan outcome, remove func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.queues == nil {
		w.queues = make(map[string][]chan<- outcome)
	}
	own := make(chan outcome, 1)
	w.queues[tx] = append(w.queues[tx], own)
	return own, func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		if w.queues[tx] = slices.DeleteFunc(w.queues[tx], func(c chan<- outcome) bool { return c == own }); len(w.queues[tx]) == 0 {
			delete(w.queues, tx)
		}
	}
}

// notify answers one waiter for each transaction. results are those of the kept ones.
func (w *waiters) notify(height chain.Height, block *screen, results []*abci.ExecTxResult) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.queues) == 0 {
		return
	}
	for i, tx := range block.txs {
		o := outcome{height: height}
		if block.kept[i] == 1 {
			o.result, results = results[0], results[1:]
		}
		if queue := w.queues[string(tx)]; len(queue) > 0 {
			queue[0] <- o
			w.queues[string(tx)] = queue[1:]
		}
	}
}

package chain

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// Submit takes a copy of tx. A validator queues it, and blocks while the queue is full. It then gets into
// exactly one block, also if the epoch ends, and into at most one if the node stops first or has just
// crashed with much in flight, or if the others no longer keep the commits that it lacks.
//
// Any other node returns once one of its sources has taken it. Likewise a validator that leaves passes its
// queue to one that stays. If that other party fails or answers too late, tx may be lost or ordered twice.
//
// Errors wrap [consensus.ErrInvalidTransaction] and [consensus.ErrQueueFull] as those of a Core do, the first
// also if every source calls tx invalid, and [consensus.ErrOutcomeUnknown] if a source that failed may have taken it.
func (n *Node) Submit(ctx context.Context, tx []byte) error {
	if err := n.admit(tx); err != nil {
		return err
	}
	v, err := n.await(ctx, func(v *view) bool { return !v.snapshot })
	if err != nil {
		return err
	}
	if !v.signed.Epoch.Has(n.key) {
		return n.forwarder.forward(ctx, tx)
	}
	for changed := n.pool.add(tx); changed != nil; changed = n.pool.add(tx) {
		if err := n.wait(ctx, changed); err != nil && n.err() == nil {
			return fmt.Errorf("%w: %w", consensus.ErrQueueFull, err)
		} else if err != nil {
			return err
		}
	}
	return nil
}

// SubmitWait is [Node.Submit], and then waits for the next block with the same bytes to be applied and signed.
// If it gives up after tx was taken, the error wraps [consensus.ErrOutcomeUnknown].
func (n *Node) SubmitWait(ctx context.Context, tx []byte) (Height, error) {
	w := n.watchers.add(tx)
	defer n.watchers.remove(w)
	if err := n.Submit(ctx, tx); err != nil {
		return 0, err
	}
	err := n.wait(ctx, w.found)
	if err == nil && w.height == 0 {
		err = errors.New("the node has lost track of it")
	}
	if err == nil {
		err = n.Await(ctx, w.height)
	}
	if err != nil {
		return 0, fmt.Errorf("%w: %w", consensus.ErrOutcomeUnknown, err)
	}
	return w.height, nil
}

func (n *Node) admit(tx []byte) error {
	err := n.rules.CheckSize(tx)
	if err == nil && n.config.Check != nil {
		err = lifecycle.Guard("Config.Check", func() error { return n.config.Check(tx) })
	}
	if err != nil {
		return fmt.Errorf("%w: %w", consensus.ErrInvalidTransaction, err)
	}
	return nil
}

// watchers are the calls of SubmitWait. The zero value has none.
type watchers struct {
	mu   sync.Mutex
	byTx map[string][]*watcher
}

type watcher struct {
	tx     string
	height Height // set before found is closed; 0 if the transaction was given up
	found  chan struct{}
}

func (ws *watchers) add(tx []byte) *watcher {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	if ws.byTx == nil {
		ws.byTx = make(map[string][]*watcher)
	}
	w := &watcher{tx: string(tx), found: make(chan struct{})}
	ws.byTx[w.tx] = append(ws.byTx[w.tx], w)
	return w
}

func (ws *watchers) remove(w *watcher) {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	if ws.byTx[w.tx] = slices.DeleteFunc(ws.byTx[w.tx], func(other *watcher) bool { return other == w }); len(ws.byTx[w.tx]) == 0 {
		delete(ws.byTx, w.tx)
	}
}

// notify answers one watcher for each transaction.
func (ws *watchers) notify(block *format.Block) {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	for i := 0; i < len(block.Transactions) && len(ws.byTx) > 0; i++ {
		ws.answer(string(block.Transactions[i].Data), Height(block.Height))
	}
}

func (ws *watchers) answer(tx string, height Height) {
	if list := ws.byTx[tx]; len(list) > 0 {
		list[0].height, ws.byTx[tx] = height, list[1:]
		close(list[0].found)
	}
}

// giveUp tells of transactions that may or may not be ordered.
func (n *Node) giveUp(txs []string) {
	if len(txs) == 0 {
		return
	}
	n.config.Logger.Warn("gave up transactions whose outcome is unknown", "count", len(txs))
	n.watchers.mu.Lock()
	defer n.watchers.mu.Unlock()
	for _, tx := range txs {
		n.watchers.answer(tx, 0)
	}
}

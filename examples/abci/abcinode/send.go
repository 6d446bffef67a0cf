package abcinode

import (
	"context"
	"errors"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// sendersAtOnce is how many queues may be submitting batches to the chain at the same time. On a follower, each
// submission waits for a source to answer.
const sendersAtOnce = 256

// sendWaiting runs for the life of the node. It sends the transactions that had to wait, whenever a block may have
// freed their queues.
func (n *Node) sendWaiting() {
	var senders errgroup.Group
	senders.SetLimit(sendersAtOnce)
	defer senders.Wait() //nolint:errcheck // They return none.
	timer := time.NewTicker(sendRest)
	defer timer.Stop()
	for !n.life.Ended() {
		v := n.view.Load()
		for _, batches := range n.collectBatches(v) {
			senders.Go(func() error {
				n.send(batches)
				return nil
			})
		}
		select {
		case <-n.emptyOutbox():
		case <-v.stale:
		case <-n.sendable:
		case <-timer.C:
			n.traceOverdue()
		case <-n.life.Done():
		}
	}
}

// emptyOutbox sends the batches that were held back, if their time has come. It returns a channel that tells when to
// call it again, or nil.
func (n *Node) emptyOutbox() <-chan time.Time {
	batches, again := n.mempool.outgoing(time.Now())
	if len(batches) > 0 {
		n.send(batches)
		n.mempool.posted(len(batches))
	}
	if again.IsZero() {
		return nil
	}
	return time.After(time.Until(again))
}

// collectBatches rechecks the queues that are due, and returns the batches to send, grouped by queue.
func (n *Node) collectBatches(v *view) (byQueue [][]*batch) {
	accounts, blocked := n.mempool.due(time.Now())
	if blocked {
		n.wantBlock(v)
	}
	if len(accounts) == 0 {
		return nil
	}
	_ = n.serve(n.life.Context(), nil, 0, func(after *state) error { // An error has stopped the node.
		for _, account := range accounts {
			if err := n.recheck(after, account); err != nil {
				return err
			}
			if batches := n.mempool.next(time.Now(), account); len(batches) > 0 {
				byQueue = append(byQueue, batches)
			}
		}
		return nil
	})
	return byQueue
}

// send submits some batches to the chain. After an error it keeps back the later batches of the same queue, since they
// would overtake the failed one.
func (n *Node) send(batches []*batch) {
	failed := make(map[*queue]bool)
	for _, p := range batches {
		err := errKeptBack
		if !failed[p.queue()] {
			err = n.chain.Submit(n.life.Context(), p.envelope)
		}
		if err != nil {
			failed[p.queue()] = true
		}
		n.mempool.sent(time.Now(), p, err)
	}
}

var errKeptBack = errors.New("the chain has not taken the one before it")

// traceOverdue asks the chain about each batch that has been under way for long. That finds the batches which have left
// the chain's pool without reaching a block.
func (n *Node) traceOverdue() {
	for _, p := range n.mempool.overdue(time.Now()) {
		receipt, err := n.chain.Lookup(n.life.Context(), p.id)
		if err != nil { // The node has stopped.
			return
		}
		n.mempool.traced(time.Now(), p, receipt)
	}
}

// drainTime is how long a node that is asked to stop keeps running, in order to pass on the transactions that it has
// accepted.
const drainTime = 5 * time.Second

// drainAndStop stops the node once the chain's pool has taken all accepted transactions. The pool stores its
// transactions for the next run, and the mempool does not.
func (n *Node) drainAndStop() {
	const pollTime = 10 * time.Millisecond
	defer n.life.Stop()
	ctx, cancel := context.WithTimeout(n.life.Context(), drainTime)
	defer cancel()
	for n.mempool.drain() {
		if lifecycle.Pause(ctx, pollTime) != nil {
			n.config.Logger.Warn("the node stops with accepted transactions that it could not pass on, and which are lost")
			return
		}
	}
}

package abcinode

import (
	"context"
	"errors"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// sendersAtOnce is how many lines may be giving parcels to the chain. On a follower each waits for a source.
const sendersAtOnce = 256

// deliverMail sends the transactions that had to wait, whenever a block may have freed their lines.
func (n *Node) deliverMail() {
	var senders errgroup.Group
	senders.SetLimit(sendersAtOnce)
	defer senders.Wait() //nolint:errcheck // They return none.
	timer := time.NewTicker(sendRest)
	defer timer.Stop()
	for !n.life.Ended() {
		v := n.view.Load()
		for _, parcels := range n.collectMail(v) {
			senders.Go(func() error {
				n.send(parcels)
				return nil
			})
		}
		select {
		case <-n.emptyOutbox():
		case <-v.stale:
		case <-n.mail:
		case <-timer.C:
			n.traceOverdue()
		case <-n.life.Done():
		}
	}
}

// emptyOutbox sends what has been gathered, if that is due. It returns a channel that tells when to call it again, or nil.
func (n *Node) emptyOutbox() <-chan time.Time {
	parcels, again := n.mempool.gathered(time.Now())
	if len(parcels) > 0 {
		n.send(parcels)
		n.mempool.posted(len(parcels))
	}
	if again.IsZero() {
		return nil
	}
	return time.After(time.Until(again))
}

// collectMail checks the lines that are due, and returns the parcels of each that has any.
func (n *Node) collectMail(v *view) (mail [][]*parcel) {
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
			if parcels := n.mempool.next(time.Now(), account); len(parcels) > 0 {
				mail = append(mail, parcels)
			}
		}
		return nil
	})
	return mail
}

// send gives the chain some parcels. After an error it keeps back the rest of that line, which would overtake.
func (n *Node) send(parcels []*parcel) {
	failed := make(map[*line]bool)
	for _, p := range parcels {
		err := errKeptBack
		if !failed[p.line()] {
			err = n.chain.Submit(n.life.Context(), p.envelope)
		}
		if err != nil {
			failed[p.line()] = true
		}
		n.mempool.sent(time.Now(), p, err)
	}
}

var errKeptBack = errors.New("the chain has not taken the one before it")

// traceOverdue finds the parcels that the chain's pool no longer has, and that no block has brought back.
func (n *Node) traceOverdue() {
	for _, p := range n.mempool.overdue(time.Now()) {
		receipt, err := n.chain.Lookup(n.life.Context(), p.id)
		if err != nil { // The node has stopped.
			return
		}
		n.mempool.traced(time.Now(), p, receipt)
	}
}

// drainTime is how long a node that is asked to stop goes on for the sake of accepted transactions.
const drainTime = 5 * time.Second

// drainAndStop waits until the chain's pool has them all, since that stores its own for the next run.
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

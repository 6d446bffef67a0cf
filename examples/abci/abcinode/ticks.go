package abcinode

import (
	"context"
	"time"
)

// A chain makes a block only when something has been ordered. If a block is needed and no transaction comes, a
// validator orders a tick, which is an envelope without transactions.

const (
	// wantedPause is the least time between a block and a next one that a client or a follower asks for. It limits the
	// cost of such requests, which anyone can make.
	wantedPause = 200 * time.Millisecond
	// For each block, one validator is drawn to order the tick, because two ticks may make two blocks. backupPause is
	// how long the other validators wait for it.
	backupPause = 500 * time.Millisecond
	// tickRetry is how often a validator tries again to submit a tick. It has no Core during a replay and between
	// epochs, and it is not notified when it gets one.
	tickRetry = 50 * time.Millisecond
	// askAgain is how often a follower asks its sources for a block, and how long it waits for each.
	askAgain = time.Second
)

// wantBlock asks for the block after a view.
func (n *Node) wantBlock(v *view) {
	v.wanted.Store(true)
	n.wants.Raise()
}

// pace runs for the life of the node, and causes a block whenever one is due.
func (n *Node) pace() {
	if n.life.Wait(n.life.Context(), n.ready) != nil {
		return
	}
	if n.origin.version == Version2 { // The Cosmos SDK answers no query before the first block, and checks wrongly until the next.
		n.wantBlock(n.view.Load())
	}
	for !n.life.Ended() {
		n.paceAfter(n.view.Load())
	}
}

// paceAfter returns once the block after a view has come.
func (n *Node) paceAfter(v *view) {
	var rest time.Time
	for {
		var alarm <-chan time.Time
		if due, needed := n.blockDue(v); needed {
			alarm = time.After(max(time.Until(due), time.Until(rest)))
		}
		select {
		case <-alarm:
			rest = time.Now().Add(n.tick(v))
		case <-n.wants:
		case <-v.stale:
			return
		case <-n.life.Done():
			return
		}
	}
}

// blockDue returns when this node is to cause the block after a view, and whether it is to at all.
func (n *Node) blockDue(v *view) (due time.Time, needed bool) {
	consider := func(pause time.Duration) {
		if at := v.since.Add(pause); !needed || at.Before(due) {
			due, needed = at, true
		}
	}
	var turn time.Duration
	if v.seated.draw(v.Height+1).address != string(n.address) {
		turn = backupPause
	}
	if v.wanted.Load() {
		consider(wantedPause)
	}
	if v.changing() && v.seated.has(n.address) { // An update of the validators takes effect after one more block.
		consider(turn)
	}
	if n.config.EmptyBlocks > 0 && v.seated.has(n.address) {
		consider(n.config.EmptyBlocks + turn)
	}
	if start := n.origin.request.Time; n.origin.version == Version2 && due.Before(start) {
		due = start
	}
	return due, needed
}

// tick causes the block after a view, and returns how long to wait before it is called again for that.
func (n *Node) tick(v *view) time.Duration {
	envelope := n.origin.version.tick(v.state)
	if !v.seated.has(n.address) {
		n.askSources(envelope)
		return askAgain
	}
	if n.chain.Status().Core == nil || n.chain.Submit(n.life.Context(), envelope) != nil {
		return tickRetry
	}
	return maxAge // The chain's pool sees to it.
}

// askSources asks the sources for a block. It bypasses the chain's pool. A source makes a tick of its own, so the pool
// would never see this one in a block.
func (n *Node) askSources(tick []byte) {
	for range n.config.Sources {
		n.lastAsked = (n.lastAsked + 1) % len(n.config.Sources)
		ctx, cancel := context.WithTimeout(n.life.Context(), askAgain)
		err := n.config.Sources[n.lastAsked].Submit(ctx, tick)
		cancel()
		if err == nil {
			return
		}
	}
}

package abcinode

import "time"

// open lets clients in once the replay is over, so that a restart never takes them back in time.
func (n *Node) open() {
	ctx := n.life.Context()
	// This returns once the chain has shaken hands, and so knows the height of its store.
	if err := n.chain.Await(ctx, 0); err != nil {
		return
	}
	if err := n.chain.Await(ctx, n.chain.Status().Signed.Height); err != nil {
		return
	}
	close(n.ready)
}

// tickRetry is how often a tick is tried. A node has no Core during a replay and between epochs,
// and nothing tells when it gets one.
const tickRetry = 50 * time.Millisecond

// submitTick reports whether the node is a validator, and has queued a tick.
func (n *Node) submitTick() bool {
	if n.chain.Status().Core == nil {
		return false
	}
	return n.chain.Submit(n.life.Context(), []byte{envelopeTick}) == nil
}

// hasten causes the block that lies between an update of the validators and its effect. An idle chain
// would make none.
func (n *Node) hasten() {
	for !n.life.Ended() {
		var again <-chan time.Time
		v := n.view.Load()
		if v.state != nil && v.changing() {
			if submitted := n.submitTick(); !submitted {
				again = time.After(tickRetry)
			}
		}
		select {
		case <-v.stale:
		case <-again:
		case <-n.life.Done():
		}
	}
}

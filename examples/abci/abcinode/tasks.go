package abcinode

import "time"

// open lets clients in once the replay is over, so that a restart never takes them back in time.
func (n *Node) open() {
	// The first returns once the chain has shaken hands, and knows the height of its store.
	if n.chain.Await(n.life.Context(), 0) == nil && n.chain.Await(n.life.Context(), n.chain.Status().Signed.Height) == nil {
		close(n.ready)
	}
}

// hasten causes the block that lies between an update of the validators and its effect. An idle chain
// would make none.
func (n *Node) hasten() {
	for !n.life.Ended() {
		var again <-chan time.Time
		v := n.view.Load()
		// A node has no Core during a replay and between epochs, and nothing tells when it gets one.
		if v.state != nil && v.changing() &&
			(n.chain.Status().Core == nil || n.chain.Submit(n.life.Context(), []byte{envelopeTick}) != nil) {
			again = time.After(50 * time.Millisecond)
		}
		select {
		case <-v.stale:
		case <-again:
		case <-n.life.Done():
		}
	}
}

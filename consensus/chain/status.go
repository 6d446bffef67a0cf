package chain

import "github.com/odontoceti-bft/odontoceti/consensus"

// Status describes a node at one moment.
type Status struct {
	// Applied is the height of the last block whose effects the application has.
	Applied Height
	// Signed is the last header that is signed and stored, or zero. On a validator it trails Applied by a message
	// delay. It also stays behind while the node looks for the header of a snapshot.
	Signed Header
	// Strong is the newest header that is known to be strong, or zero. See [Node.AwaitStrong].
	Strong Header
	// Abstains is set while a validator that has skipped blocks by a snapshot may not yet sign headers again. It
	// still helps to order, and the next strong header usually ends the wait.
	Abstains bool
	// First is the height of the oldest block that [Node.Feed] can send, or 0 if there is none.
	First Height
	// Known is the highest signed height that the node has heard of. The node is behind while Known is above the
	// height of Signed. But the two are also equal on a node that has just started, or that reaches nobody. To be sure
	// that a node has caught up, get the newest header from another node with [Verifier.Header], and [Node.Await] it.
	Known Height
	// LastFeedError is why reading from a source or a peer last failed, or nil. If the node stays behind, it tells
	// why: for instance, that the sources have pruned the next block, so that the node needs a snapshot. It becomes
	// nil again once the node has caught up, and nothing has failed for 30 seconds.
	LastFeedError error
	// Snapshots tells what the node does with snapshots.
	Snapshots SnapshotStatus
	// Core is the status of the current epoch's Core, or nil if none runs, as on a follower. If the chain stands
	// still, its MissingStake and Peers say whom the validator waits for, and which links fail.
	Core *consensus.Status
}

// Status returns the node's present status. It waits for nothing, and may be called at any time.
func (n *Node) Status() Status {
	v := n.view.Load()
	following := n.following.Load()
	s := Status{Applied: Height(v.Reached()), Known: Height(max(following.Known, v.Signed.Height)), LastFeedError: following.Err}
	s.Snapshots = n.snapshotStatus(v)
	s.Abstains = v.Signed.Epoch != nil && v.Abstains()
	if v.Signed.Height > 0 {
		s.Signed = outerHeader(v.Contents.Last.Header, v.Signed.Epoch)
	}
	if v.Contents.Strong != nil { // It is of the node's epoch, or ends the one before.
		s.Strong = outerHeader(v.Contents.Strong, v.Signed.Epoch)
	}
	if v.Contents.First <= v.Signed.Height {
		s.First = Height(v.Contents.First)
	}
	if core := n.core.Load(); core != nil {
		s.Core = new(core.Status())
	}
	return s
}

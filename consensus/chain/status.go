package chain

import "github.com/odontoceti-bft/odontoceti/consensus"

// Status is a snapshot of a node.
type Status struct {
	// Applied is the application's height.
	Applied Height
	// Signed is the last header that is signed and stored, or zero. On a validator it trails Applied by a
	// message delay, and it stays below while a snapshot's header is not found.
	Signed Header
	// Strong is the newest header that is known to be strong, or zero. See [Node.AwaitStrong].
	Strong Header
	// Abstains is set while a validator that has gone on from a snapshot may not yet vote for headers again.
	Abstains bool
	// First is the oldest block that [Node.Feed] can yield, or 0 if there is none.
	First Height
	// Known is the highest signed height that the node has heard of. It is behind while that is above Signed.
	Known Height
	// LastFeedError is why a feed last failed, or nil if none has. If it stays behind, this tells why:
	// for instance, that its sources no longer have the next block, and it needs a snapshot.
	LastFeedError error
	// Snapshots tells which it serves, and how far it has come with one that it fetches.
	Snapshots SnapshotStatus
	// Core is the status of the current epoch's Core, or nil if none runs. If the chain stands still,
	// its MissingStake and Peers say whom the validator needs, and which links fail.
	Core *consensus.Status
}

// Status returns a snapshot. It waits for nothing.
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

package chain

import (
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/meter"
	"github.com/odontoceti-bft/odontoceti/internal/hidden"
)

// This file has what package chain offers to other packages of the project, and not to users. They reach it by [hidden.Of].
//
//nolint:unused // The linter does not follow that call.
type (
	hiddenNode           = hidden.Part[nodeInternals]
	hiddenSnapshotConfig = hidden.Part[snapshotInternals]
)

//nolint:unused // It is reached by hidden.Of.
type snapshotInternals struct {
	// Once is for the ABCI bridge, whose application can be restored only while it is empty, and is ruined by a
	// false snapshot. Only a node without blocks then fetches a snapshot. It takes the one that most sources and peers
	// offer, and does not apply block 1 for as long as any is on offer. If a Restore has left a false state, the
	// node stops with [ErrDiverged], and its next run takes any true state.
	Once bool
}

type nodeInternals struct {
	node *Node
	// HeightOffset is by how much the heights of the ABCI bridge's application exceed those of the chain. The
	// bridge takes SignAgain as such a height, so the error that asks for it must name one. It is set before [Node.Run].
	HeightOffset Height
}

// Readings returns the numbers that package chainmetrics reports beside those of [Node.Status].
func (i nodeInternals) Readings() meter.Readings {
	n := i.node
	n.mu.Lock()
	usage := n.machine.Pool().Usage()
	heardAt := n.machine.SourcesHeardAt()
	n.mu.Unlock()

	r := n.meter.Read(heardAt)
	r.Pool = usage
	if epoch := n.view.Load().Signed.Epoch; epoch != nil {
		r.Running = !n.life.Ended()
		r.Epoch = epoch.Number
		r.Validator = epoch.Has(n.key)
	}
	return r
}

// Stored returns the last header on the node's disk, or zero, and the lowest height from which the node has every
// block up to that header. So the node can replay blocks to an application that has the block before first.
//
// Unlike [Node.Status], Stored knows both while [Application.Last] is being called, which is when the ABCI bridge
// needs them. It waits for nothing.
func (i nodeInternals) Stored() (first Height, last Header) {
	s := &i.node.view.Load().State
	if s.Signed.Epoch == nil {
		s = i.node.opened.Load()
	}
	if s == nil || s.Signed.Height == 0 {
		return 1, Header{}
	}
	return Height(s.Contents.First), outerHeader(s.Contents.Last.Header, s.Signed.Epoch)
}

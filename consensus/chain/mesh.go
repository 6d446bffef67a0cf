package chain

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
)

// A meshEnd is the mesh's channel to one set of peers, and the goroutine that receives from it.
type meshEnd struct {
	transport consensus.Transport
	cancel    context.CancelFunc
	receiver  sync.WaitGroup
}

func (n *Node) openMesh(peers []format.Validator) error {
	if err := n.closeMesh(); err != nil {
		return err
	}
	t, err := n.config.Network.open(mesh.Channel, peers)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(n.life.Context())
	l := &meshEnd{transport: t, cancel: cancel}
	n.setMeshEnd(l)
	l.receiver.Go(func() { n.receive(ctx, t) })
	return nil
}

func (n *Node) closeMesh() error {
	l := n.meshEnd
	if l == nil {
		return nil
	}
	n.setMeshEnd(nil)
	l.cancel()
	l.receiver.Wait()
	return release(l.transport)
}

func (n *Node) setMeshEnd(l *meshEnd) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.meshEnd = l
}

func (n *Node) receive(ctx context.Context, t consensus.Transport) {
	for {
		from, msg, err := t.Receive(ctx)
		if ctx.Err() != nil {
			return
		}
		if err != nil {
			n.life.Fail(fmt.Errorf("receiving from the network: %w", err))
			return
		}
		n.step(func(now time.Time) { n.machine.Receive(now, from, msg) })
	}
}

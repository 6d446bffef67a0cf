package transport

import (
	"context"
	"fmt"
	"sync"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/channel"
)

// An Endpoint is the transport of one epoch on a [TCP]. It implements the Transport interface of
// package consensus, and comes from [TCP.Open].
type Endpoint struct {
	tcp          *TCP
	channel      channel.Number
	protocols    protocols
	sizes        sizes
	inbox        *inbox
	writeBuffers bufferPool
	// strangers is the ration of all callers that show no voucher.
	strangers ration
	// The peers never change, so these need no lock.
	links []*link
	byKey map[crypto.PublicKey]*link

	ctx    context.Context // done once Close is called
	cancel context.CancelFunc
	wg     sync.WaitGroup // the goroutines that dial or serve a link
	once   sync.Once
}

// PeerStatus describes the connections with one peer.
type PeerStatus struct {
	Key crypto.PublicKey
	// Connected reports whether messages can go both ways. One connection is enough for that,
	// unless the peer speaks only version 1 of the wire protocol.
	Connected bool
	// Outbound reports whether there is a connection that this node has dialed. Inbound reports
	// whether there is one that the peer has dialed.
	Outbound, Inbound bool
	// QueuedBytes is how much of [Config.QueueBytes] is in use.
	QueuedBytes int
	// Dropped counts the messages for this peer that Send has refused, or that were discarded to
	// make room for other peers' messages.
	Dropped uint64
	// LastError is why a connection last failed or could not be made, or nil. It stays
	// after the peer has reconnected.
	LastError error
}

func newEndpoint(t *TCP, epoch uint64, peers []Peer) (*Endpoint, error) {
	sizes := sizesFor(len(peers))
	e := &Endpoint{
		tcp:          t,
		channel:      channel.Number(epoch),
		protocols:    protocolsOf(epoch),
		sizes:        sizes,
		inbox:        newInbox(sizes.receiveQueue),
		writeBuffers: bufferPool{size: sizes.writeBuffer},
		strangers:    ration{burst: rationBurst + len(peers)},
		byKey:        make(map[crypto.PublicKey]*link, len(peers)),
	}
	for i, peer := range peers {
		if peer.Key == t.identity.key {
			continue
		}
		if err := t.config.checkPeer(peer); err != nil {
			return nil, fmt.Errorf("transport: peers[%d]: %w", i, err)
		}
		if e.byKey[peer.Key] != nil {
			return nil, fmt.Errorf("transport: peers[%d]: Key %v is listed twice", i, peer.Key)
		}
		l := newLink(e, peer, t.config.Logger.With(e.channel.Attr(), "peer", peer.Key.String()))
		e.links = append(e.links, l)
		e.byKey[peer.Key] = l
	}
	return e, nil
}

func (e *Endpoint) start() {
	e.ctx, e.cancel = context.WithCancel(e.tcp.ctx)
	for _, l := range e.links {
		e.wg.Go(l.keepDialing)
	}
}

// Send queues msg for a peer, connected or not, and never blocks. It returns false
// if the peer is unknown or the node itself, if the peer's queue is full, if msg is
// empty or longer than the largest message (4 MiB + 64 KiB), or if e is closed. A
// queued message may still be lost.
//
// Nobody may modify msg afterwards; the same slice may be sent to many peers.
// Send is safe for concurrent use.
func (e *Endpoint) Send(to crypto.PublicKey, msg []byte) bool {
	l := e.byKey[to]
	return l != nil && l.send(msg)
}

// Receive waits for a message, and returns it with its authenticated sender. It takes messages from
// the peers in turn. The caller owns msg, which shares memory with nothing else. Only one goroutine
// at a time may call Receive.
//
// It returns the error of ctx, or once e is closed, an error that wraps [net.ErrClosed]. It fails
// in no other way.
func (e *Endpoint) Receive(ctx context.Context) (from crypto.PublicKey, msg []byte, err error) {
	return e.inbox.receive(ctx)
}

// Peers returns the status of each peer, in the order given to [TCP.Open].
func (e *Endpoint) Peers() []PeerStatus {
	peers := make([]PeerStatus, len(e.links))
	for i, l := range e.links {
		peers[i] = l.status()
	}
	return peers
}

// Close ends the epoch's connections, discards the messages queued in either
// direction, and waits for its goroutines. Other epochs go on. It may be called
// more than once, and always returns nil.
func (e *Endpoint) Close() error {
	e.once.Do(func() {
		e.cancel()
		for _, l := range e.links {
			l.hangUp()
		}
		e.wg.Wait()
		for _, l := range e.links {
			l.sendQueue.close()
		}
		e.inbox.close()
		e.tcp.forget(e)
	})
	return nil
}

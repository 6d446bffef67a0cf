package transport

import (
	"crypto/tls"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// A link is all that an endpoint keeps for one peer. Each side keeps dialing the other, so there
// are up to two connections, and either is enough. Messages are received on both. They are sent on
// the connection that this node dialed, or if there is none, on the one that the peer dialed. So
// the two sides never have to agree on which to use.
type link struct {
	endpoint  *Endpoint
	peer      Peer
	sendQueue *sendQueue
	redial    lifecycle.Signal // cuts a backoff short
	ration    ration
	voucher   string // only the dialer uses it

	// carrier is the connection on which messages leave, or nil. It changes under mu.
	carrier atomic.Pointer[connection]
	// writing is held by the connection that takes from sendQueue, and reading by the one that is
	// in the middle of a message from the peer.
	writing sync.Mutex
	reading chan struct{}

	mu                sync.Mutex
	outbound, inbound *connection // nil while there is none
	lastErr           error
	log               *linkLog
}

func newLink(e *Endpoint, peer Peer, logger *slog.Logger) *link {
	return &link{
		endpoint:  e,
		peer:      peer,
		sendQueue: e.tcp.outbox.newQueue(),
		redial:    lifecycle.NewSignal(),
		ration:    ration{burst: rationBurst},
		reading:   make(chan struct{}, 1),
		log:       newLinkLog(logger),
	}
}

func (l *link) send(msg []byte) bool {
	queued := l.sendQueue.push(msg)
	if queued {
		l.wakeCarrier()
	}
	return queued
}

func (l *link) wakeCarrier() {
	if c := l.carrier.Load(); c != nil {
		c.wake.Raise()
	}
}

// serve runs a connection that the peer has dialed, until it fails or is replaced.
func (l *link) serve(s *socket, conn *tls.Conn) {
	c := newConnection(l, s, conn, false)
	if attached := l.attachInbound(c); !attached {
		_ = s.shut(errClosed)
		return
	}
	defer l.endpoint.wg.Done()
	err := c.run()
	if current := l.detach(c); current {
		l.failed(fmt.Errorf("inbound: %w", err))
	}
}

// attachInbound also adds c's goroutine to the endpoint's. The newest connection wins: a peer dials
// again only when it has given up on the last.
func (l *link) attachInbound(c *connection) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.endpoint.ctx.Err() != nil {
		return false
	}
	if l.inbound != nil {
		l.inbound.socket.cancel(nil)
	}
	l.inbound = c
	l.endpoint.wg.Add(1)
	l.attached()

	// The peer is back: stop waiting to call it. If it restarted, the connection
	// to it may be dead, which a write finds out at once.
	l.redial.Raise()
	if l.outbound != nil {
		l.outbound.ping()
	}
	return true
}

func (l *link) attachOutbound(c *connection) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.outbound = c
	l.attached()
}

// attached requires l.mu.
func (l *link) attached() {
	l.chooseCarrier()
	l.noteCaller()
	l.log.changed(l.state())
}

// detach reports whether c was still one of the link's connections.
func (l *link) detach(c *connection) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch c {
	case l.outbound:
		l.outbound = nil
	case l.inbound:
		l.inbound = nil
	default:
		return false
	}
	l.chooseCarrier()
	l.log.changed(l.state())
	return true
}

// chooseCarrier requires l.mu.
func (l *link) chooseCarrier() {
	carrier := l.outbound
	if carrier == nil && l.inbound.canSend() {
		carrier = l.inbound
	}
	l.carrier.Store(carrier)
	l.wakeCarrier()
}

// heardKeepAlive shows that the peer is alive, so a connection that is missing now is not missing
// because the peer is down.
func (l *link) heardKeepAlive() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.noteCaller()
	l.log.alive(l.state(), l.lastErr)
}

// noteCaller tells the redialer whether the peer, which is alive, has dialed. It requires l.mu.
func (l *link) noteCaller() { l.endpoint.tcp.redialer.note(l.peer.Key, l.inbound != nil) }

// hangUp ends the inbound connection. The endpoint's context is done by now, so
// no other can attach.
func (l *link) hangUp() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.inbound != nil {
		l.inbound.socket.cancel(errClosed)
	}
}

// failed records why a connection ended or was not made, unless the endpoint is closing.
func (l *link) failed(err error) {
	// TCP.Close may cancel a connection an instant before its endpoint.
	if l.endpoint.ctx.Err() != nil || l.endpoint.tcp.ctx.Err() != nil {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.lastErr = err
	l.log.failed(l.state(), err)
}

// A linkState says which connections a link has, and whether messages go both ways on them.
type linkState struct{ outbound, inbound, connected bool }

// state requires l.mu.
func (l *link) state() linkState {
	sends := l.outbound.canSend() || l.inbound.canSend()
	receives := l.outbound.canReceive() || l.inbound.canReceive()
	return linkState{outbound: l.outbound != nil, inbound: l.inbound != nil, connected: sends && receives}
}

func (l *link) status() PeerStatus {
	queued, dropped := l.sendQueue.status()
	l.mu.Lock()
	defer l.mu.Unlock()
	state := l.state()
	return PeerStatus{
		Key:         l.peer.Key,
		Connected:   state.connected,
		Outbound:    state.outbound,
		Inbound:     state.inbound,
		QueuedBytes: queued,
		Dropped:     dropped,
		LastError:   l.lastErr,
	}
}

package transport

import (
	"log/slog"
	"sync"
	"sync/atomic"
)

// A link is an endpoint's business with one peer. Messages leave on a connection
// that this node dials (outbound.go) and arrive on one that the peer dials
// (inbound.go), so the two never have to agree on which connection to keep.
type link struct {
	endpoint  *Endpoint
	peer      Peer
	sendQueue sendQueue
	redial    signal      // cuts a backoff short
	pinged    atomic.Bool // the outbound connection owes a frame
	log       throttledLog

	mu       sync.Mutex
	inbound  *socket // the newest, or nil
	outbound bool    // is established
	lastErr  error
	warned   bool // the log's last word on this peer is a failure
}

func newLink(e *Endpoint, peer Peer, logger *slog.Logger) *link {
	return &link{
		endpoint:  e,
		peer:      peer,
		sendQueue: sendQueue{ready: newSignal(), queue: queue{limit: e.tcp.config.QueueBytes}},
		redial:    newSignal(),
		log:       throttledLog{logger: logger},
	}
}

func (l *link) status() PeerStatus {
	queued, dropped := l.sendQueue.status()
	l.mu.Lock()
	defer l.mu.Unlock()
	return PeerStatus{
		Key:         l.peer.Key,
		Connected:   l.connected(),
		QueuedBytes: queued,
		Dropped:     dropped,
		LastError:   l.lastErr,
	}
}

// connected requires l.mu.
func (l *link) connected() bool { return l.outbound && l.inbound != nil }

// failed records why a connection ended, unless the endpoint is closing.
func (l *link) failed(err error) {
	// TCP.Close may cancel a connection an instant before its endpoint.
	if l.endpoint.ctx.Err() != nil || l.endpoint.tcp.ctx.Err() != nil {
		return
	}
	warned := l.log.warn("peer connection failed", err)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.lastErr, l.warned = err, l.warned || warned
}

// logRecovery answers a logged failure, and so is throttled along with those.
func (l *link) logRecovery() {
	l.mu.Lock()
	recovered := l.warned && l.connected()
	l.warned = l.warned && !recovered
	l.mu.Unlock()
	if recovered {
		l.log.logger.Info("peer connected")
	}
}

package transport

import (
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// A link is an endpoint's business with one peer. Messages leave on a connection
// that this node dials (outbound.go) and arrive on one that the peer dials
// (inbound.go), so the two never have to agree on which connection to keep.
type link struct {
	endpoint      *Endpoint
	peer          Peer
	sendQueue     sendQueue
	redial        lifecycle.Signal // cuts a backoff short
	pinged        atomic.Bool      // the outbound connection owes a frame
	ration        ration
	voucher       string // only the dialer uses it
	log, startLog throttledLog
	opened        time.Time

	mu       sync.Mutex
	inbound  *socket // the newest, or nil
	outbound bool    // the outbound connection is established
	reached  bool    // an outbound connection has been established at some time
	lastErr  error
	warned   bool // the log's last word on this peer is a failure
}

func newLink(e *Endpoint, peer Peer, logger *slog.Logger) *link {
	return &link{
		endpoint:  e,
		peer:      peer,
		sendQueue: sendQueue{ready: lifecycle.NewSignal(), queue: queue{limit: e.tcp.config.QueueBytes}},
		redial:    lifecycle.NewSignal(),
		ration:    ration{burst: rationBurst},
		log:       throttledLog{logger: logger},
		startLog:  throttledLog{logger: logger, routine: true},
		opened:    time.Now(),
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
	l.mu.Lock()
	defer l.mu.Unlock()
	log := &l.log
	msg := "peer connection failed"
	if !l.reached && time.Since(l.opened) < startPatience && !errors.Is(err, errOtherKey) {
		log = &l.startLog
		msg = "waiting for a peer"
	}
	l.lastErr = err
	if written := log.warn(msg, err); written {
		l.warned = true
	}
}

// startPatience is how much later than this node a peer may open the epoch without a warning.
const startPatience = time.Minute

// logRecovery says that the peer is connected again. It does so only after a failure was logged,
// so it needs no throttle of its own.
func (l *link) logRecovery() {
	l.mu.Lock()
	recovered := l.warned && l.connected()
	if recovered {
		l.warned = false
	}
	l.mu.Unlock()
	if recovered {
		l.log.logger.Info("peer connected")
	}
}

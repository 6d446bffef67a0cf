package transport

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"time"
)

const (
	// startPatience is how much later than this node a peer may open the epoch without a warning.
	startPatience = time.Minute
	// settleTime is how long a link may have one connection before the other counts as missing.
	// It covers the longest backoff and a slow handshake.
	settleTime = 2 * maxBackoff
)

var (
	errNoCall     = errors.New("the peer has not dialed this node")
	errNoAnswer   = errors.New("the peer's address has not answered")
	errOneWayPeer = errors.New("the peer runs a release that needs a connection in each direction")
)

// A linkLog tells the operator which direction of a link fails. The link's lock guards it.
type linkLog struct {
	failures, waits, halves throttledLog
	opened                  time.Time

	changedAt time.Time // when a connection last came or went
	reached   bool      // messages could go both ways at some time
	warned    bool      // the log's last word on this peer is a failure
	toldHalf  bool      // the log says that the present connection is the only one
}

func newLinkLog(logger *slog.Logger) *linkLog {
	return &linkLog{
		failures: throttledLog{logger: logger},
		waits:    throttledLog{logger: logger, routine: true},
		halves:   throttledLog{logger: logger, routine: true},
		opened:   time.Now(),
	}
}

// changed says that the peer is connected again. It does so only after a failure was logged, so it
// needs no throttle of its own.
func (g *linkLog) changed(state linkState) {
	g.changedAt = time.Now()
	g.toldHalf = false
	g.reached = g.reached || state.connected
	if g.warned && state.connected {
		g.warned = false
		g.failures.logger.Info("peer connected")
	}
}

// failed is silent while the link's other connection carries the messages.
func (g *linkLog) failed(state linkState, err error) {
	if state.connected {
		return
	}
	if state.inbound && g.settled() {
		return // alive says more
	}
	if !g.reached && time.Since(g.opened) < startPatience && !errors.Is(err, errOtherKey) {
		g.warn(&g.waits, "waiting for a peer", state, err)
	} else {
		g.warn(&g.failures, "peer connection failed", state, err)
	}
}

// alive reports a peer that is alive and yet has only one connection. lastErr is the link's.
func (g *linkLog) alive(state linkState, lastErr error) {
	if state.outbound == state.inbound || !g.settled() {
		return
	}
	cause := errNoCall
	if state.inbound {
		cause = cmp.Or(lastErr, errNoAnswer)
	}
	if !state.connected {
		g.warn(&g.failures, "peer connection failed", state, fmt.Errorf("%w: %w", errOneWayPeer, cause))
	} else if !g.toldHalf {
		g.toldHalf = g.halves.warn("one connection carries both directions", cause, "missing", state.missing())
	}
}

func (g *linkLog) settled() bool { return time.Since(g.changedAt) >= settleTime }

func (g *linkLog) warn(log *throttledLog, msg string, state linkState, err error) {
	if written := log.warn(msg, err, "missing", state.missing()); written {
		g.warned = true
	}
}

// missing names the connections that a link lacks, if it lacks any.
func (s linkState) missing() string {
	switch {
	case s.outbound:
		return "inbound"
	case s.inbound:
		return "outbound"
	}
	return "both"
}

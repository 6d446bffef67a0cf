package transport

import (
	"strings"
	"time"
)

const (
	// longRoundTrip is where a few more round trips begin to show in latency.
	longRoundTrip = 20 * time.Millisecond
	// Linux's retransmission timeout is at least a round trip and 200 ms. lullMargin is half of
	// those 200 ms, so that a keep-alive leaves well before the timeout.
	lullMargin = 100 * time.Millisecond
)

// A path is what the kernel says of a connection. It is zero if that is unknown.
type path struct {
	roundTrip         time.Duration // the least seen, so without queueing
	congestion        string
	restartsAfterIdle bool
	// These are the sizes to which the socket buffers may grow.
	sendBuffer, receiveBuffer int
}

func (p path) long() bool { return p.roundTrip >= longRoundTrip }

// longestLull is how long the connection may be silent, or 0 if that is harmless.
//
// Linux halves the congestion window for each retransmission timeout in which nothing is
// sent, and no socket option prevents it. A burst of load then waits several round trips
// for the window to grow again. BBR is exempt.
func (p path) longestLull() time.Duration {
	if !p.long() || !p.restartsAfterIdle || strings.HasPrefix(p.congestion, "bbr") {
		return 0
	}
	return p.roundTrip + lullMargin
}

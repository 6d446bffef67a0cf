package transport

import (
	"log/slog"
	"sync"
	"time"
)

// A link carries at most one socket buffer in each round trip. A buffer is too small if it
// cannot hold smallBuffer, which is the default payload of a block.
const smallBuffer = 1 << 20

// A hint tells the operator, once, of a kernel setting that slows long links.
type hint struct {
	logger *slog.Logger
	once   sync.Once
}

func (h *hint) consider(p path) {
	small := func(size int) bool { return size > 0 && size < smallBuffer }
	if !p.long() || !small(p.sendBuffer) && !small(p.receiveBuffer) {
		return
	}
	h.once.Do(func() {
		h.logger.Warn("small socket buffers slow long links: "+
			"raise the last values of the sysctls net.ipv4.tcp_wmem and tcp_rmem to 4194304 or more",
			"round_trip", p.roundTrip.Round(time.Millisecond), "tcp_wmem", p.sendBuffer, "tcp_rmem", p.receiveBuffer)
	})
}

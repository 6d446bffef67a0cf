package main

import (
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"
	"time"
)

const handshakeLogInterval = 30 * time.Second

// An errorLog takes the lines of net/http. It thins out failed TLS handshakes, with
// which anyone could fill the disk.
type errorLog struct {
	logger     *slog.Logger
	start      time.Time
	next       atomic.Int64 // the time from start at which a handshake is logged again
	suppressed atomic.Uint64
}

func (l *errorLog) Write(p []byte) (int, error) {
	line := strings.TrimSpace(string(p))
	cause, handshake := strings.CutPrefix(line, "http: TLS handshake error ")
	if !handshake {
		l.logger.Warn(line)
		return len(p), nil
	}
	if granted := l.takeTurn(); granted {
		// It is the client's failure, and often only a probe of the port.
		l.logger.Info("a TLS handshake failed", "err", fmt.Sprintf("%.300s", cause), "suppressed", l.suppressed.Swap(0))
	} else {
		l.suppressed.Add(1)
	}
	return len(p), nil
}

// takeTurn reports whether a failed handshake may be logged now. Of calls that come at once, one may.
func (l *errorLog) takeTurn() bool {
	now := time.Since(l.start)
	next := l.next.Load()
	if int64(now) < next {
		return false
	}
	return l.next.CompareAndSwap(next, int64(now+handshakeLogInterval))
}

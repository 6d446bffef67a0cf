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
	switch now, next := time.Since(l.start), l.next.Load(); {
	case !handshake:
		l.logger.Warn(line)
	case int64(now) >= next && l.next.CompareAndSwap(next, int64(now+handshakeLogInterval)):
		// It is the client's failure, and often only a probe of the port.
		l.logger.Info("a TLS handshake failed", "err", fmt.Sprintf("%.300s", cause), "suppressed", l.suppressed.Swap(0))
	default:
		l.suppressed.Add(1)
	}
	return len(p), nil
}

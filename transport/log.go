package transport

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"time"
)

const logInterval = 30 * time.Second

// A throttledLog reports failures that others can cause at will, once in a
// logInterval.
type throttledLog struct {
	logger *slog.Logger
	// routine failures are logged as information.
	routine bool

	mu         sync.Mutex
	next       time.Time
	suppressed uint64
}

// warn reports whether it wrote the line.
func (l *throttledLog) warn(msg string, err error, args ...any) bool {
	l.mu.Lock()
	now := time.Now()
	suppressed := l.suppressed
	if now.Before(l.next) {
		l.suppressed++
		l.mu.Unlock()
		return false
	}
	l.next = now.Add(logInterval)
	l.suppressed = 0
	l.mu.Unlock()
	level := slog.LevelWarn
	if l.routine {
		level = slog.LevelInfo
	}
	// An error may repeat what the other side sent, so it is cut short.
	l.logger.Log(context.Background(), level, msg, append(args, "err", fmt.Sprintf("%.300s", err), "suppressed", suppressed)...)
	return true
}

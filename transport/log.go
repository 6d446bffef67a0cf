package transport

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"time"
)

const (
	// logInterval keeps a failure that lasts from filling the log, and still shows that it lasts.
	logInterval = 30 * time.Second
	// maxErrorText is how many characters of an error are logged. It may repeat what the other side sent.
	maxErrorText = 300
)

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
	args = append(args, "err", fmt.Sprintf("%.*s", maxErrorText, err), "suppressed", suppressed)
	l.logger.Log(context.Background(), level, msg, args...)
	return true
}

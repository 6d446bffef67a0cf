package transport

import (
	"context"
	"crypto/tls"
	"fmt"
	"time"

	"github.com/odontoceti-bft/odontoceti/internal/limits"
)

// serve receives from an authenticated connection until it fails or is replaced.
func (l *link) serve(s *socket, conn *tls.Conn) {
	if attached := l.attach(s); !attached {
		_ = s.shut(errClosed)
		return
	}
	defer l.endpoint.wg.Done()
	l.logRecovery()

	// The peer is back: stop waiting to call it. If it restarted, the connection
	// to it may be dead, which a write finds out at once.
	l.redial.Raise()
	l.ping()

	err := s.run(
		func() error { return l.readMessages(s, conn) },
		func() error { return writeKeepAlives(s.ctx, conn) },
	)
	if current := l.detach(s); current {
		l.failed(fmt.Errorf("receiving: %w", err))
	}
}

// attach makes s the inbound connection, and adds its goroutine to the endpoint's.
// The newest wins: a peer dials again only when it has given up on the last.
func (l *link) attach(s *socket) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.endpoint.ctx.Err() != nil {
		return false
	}
	if l.inbound != nil {
		l.inbound.cancel(nil)
	}
	l.inbound = s
	l.endpoint.wg.Add(1)
	return true
}

// detach undoes attach, and reports whether s was still the inbound connection.
func (l *link) detach(s *socket) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.inbound != s {
		return false
	}
	l.inbound = nil
	return true
}

// hangUp ends the inbound connection. The endpoint's context is done by now, so
// no other can attach.
func (l *link) hangUp() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.inbound != nil {
		l.inbound.cancel(errClosed)
	}
}

func (l *link) readMessages(s *socket, conn *tls.Conn) error {
	s.bufferReads()
	frames := frameReader{src: conn, limit: limits.Message}
	for {
		msg, err := frames.read()
		if err != nil {
			return err
		}
		if msg == nil {
			continue // a keep-alive
		}
		if err := l.endpoint.inbox.put(s.ctx, l.peer.Key, msg); err != nil {
			return err
		}
	}
}

// writeKeepAlives goes on while a full inbox holds up reading, so the peer can tell a slow receiver
// from a dead one. The first keep-alive also tells the peer that its connection was accepted.
func writeKeepAlives(ctx context.Context, conn *tls.Conn) error {
	var keepAlive [headerSize]byte
	ticks := time.Tick(keepAliveInterval)
	for {
		if _, err := conn.Write(keepAlive[:]); err != nil {
			return err
		}
		select {
		case <-ticks:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

package transport

import (
	"crypto/tls"
	"fmt"
	"time"
)

// keepDialing keeps a connection to the peer until the endpoint is closed.
func (l *link) keepDialing() {
	ctx := l.endpoint.ctx
	var retry backoff
	for ctx.Err() == nil {
		lasted, err := l.dialAndSend()
		l.failed(err)
		// A peer that accepts and hangs up at once earns no fresh start.
		if lasted > maxBackoff {
			retry = backoff{}
		}
		retry.wait(ctx, l.redial)
	}
}

// dialAndSend returns how long the connection was established, and why it failed.
func (l *link) dialAndSend() (time.Duration, error) {
	e := l.endpoint
	config := e.tcp.config
	if l.voucher == "" {
		voucher, err := e.tcp.identity.voucher(l.peer.Key, e.protocol)
		if err != nil {
			return 0, err
		}
		l.voucher = voucher
	}
	raw, err := config.dial(e.ctx, l.peer.Addr)
	if err != nil {
		return 0, fmt.Errorf("dialing: %w", err)
	}
	s := newSocket(e.ctx, raw, config.Timeout)
	conn := tls.Client(s, e.tcp.identity.clientConfig(e.protocol, l.voucher, l.peer.Key))
	keepAlives := frameReader{src: conn, limit: 0}
	// In TLS 1.3 the client finishes before the server has judged it. Waiting for
	// the first frame keeps messages from being written to a server that refuses.
	if _, err := keepAlives.read(); err != nil {
		return 0, fmt.Errorf("handshake for %s with %s: %w", e.protocol, l.peer.Addr, s.shut(err))
	}

	start := time.Now()
	l.setOutbound(true)
	defer l.setOutbound(false)
	l.logRecovery()
	path := e.tcp.pathOf(raw)
	e.tcp.hint.consider(path)
	err = s.run(
		func() error { return l.answerKeepAlives(&keepAlives) },
		func() error { return l.writeMessages(s, conn, path.longestLull()) },
	)
	return time.Since(start), fmt.Errorf("sending: %w", err)
}

func (l *link) setOutbound(established bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.outbound = established
	l.reached = true
}

// answerKeepAlives has the writer send a keep-alive for each that comes from the peer. So the writer
// of a short link needs no timer of its own, which it would have to reset for every message.
func (l *link) answerKeepAlives(keepAlives *frameReader) error {
	for {
		l.ping()
		if _, err := keepAlives.read(); err != nil {
			return err
		}
	}
}

// ping makes the writer send a keep-alive. It also starts a new connection's
// writer on the messages that an earlier one left.
func (l *link) ping() {
	l.pinged.Store(true)
	l.sendQueue.ready.Raise()
}

// writeMessages sends what is queued. If longestLull is not 0, it also sends a keep-alive
// whenever it has been silent for that long.
func (l *link) writeMessages(s *socket, conn *tls.Conn, longestLull time.Duration) error {
	frames := newFrameWriter(conn)
	lull := time.NewTimer(0)
	lull.Stop()
	for {
		if longestLull > 0 {
			lull.Reset(longestLull)
		}
		select {
		case <-l.sendQueue.ready:
		case <-lull.C:
			l.pinged.Store(true)
		case <-s.ctx.Done():
			return s.ctx.Err()
		}
		if err := s.coalesce(&l.endpoint.tcp.writeBuffers, func() error { return l.drain(frames) }); err != nil {
			return err
		}
	}
}

// drain writes until the send queue is empty. It never waits for more: a batch is what
// has piled up during the last write.
func (l *link) drain(frames *frameWriter) error {
	if l.pinged.Swap(false) {
		if err := frames.write(nil); err != nil {
			return err
		}
	}
	for msg := l.sendQueue.front(); msg != nil; msg = l.sendQueue.front() {
		if err := frames.write(msg); err != nil {
			return err
		}
		l.sendQueue.pop()
	}
	return frames.flush()
}

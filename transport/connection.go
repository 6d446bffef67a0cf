package transport

import (
	"crypto/tls"
	"sync/atomic"
	"time"

	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
	"github.com/odontoceti-bft/odontoceti/internal/limits"
)

// A connection is an authenticated connection of a link. Once it is made, it hardly matters who
// dialed it: both sides read, write and send keep-alives in the same way.
type connection struct {
	link   *link
	socket *socket
	tls    *tls.Conn
	// outbound is whether this node dialed, and twoWay whether the acceptor may send messages too.
	outbound, twoWay bool

	wake   lifecycle.Signal // the writer has something to do
	pinged atomic.Bool      // the writer owes a keep-alive
}

func newConnection(l *link, s *socket, conn *tls.Conn, outbound bool) *connection {
	return &connection{
		link:     l,
		socket:   s,
		tls:      conn,
		outbound: outbound,
		twoWay:   conn.ConnectionState().NegotiatedProtocol == l.endpoint.protocols.twoWay,
		wake:     lifecycle.NewSignal(),
	}
}

// canSend and canReceive report whether messages can pass in that direction, and are false for a
// nil connection. Keep-alives always pass both ways.
func (c *connection) canSend() bool    { return c != nil && (c.twoWay || c.outbound) }
func (c *connection) canReceive() bool { return c != nil && (c.twoWay || !c.outbound) }

// run serves the connection until it fails or is replaced, and returns why it ended.
func (c *connection) run() error { return c.socket.run(c.read, c.write) }

func (c *connection) read() error {
	frames := frameReader{src: c.tls}
	if c.canReceive() {
		frames.limit = limits.Message
	}
	for {
		size, err := frames.readSize()
		if err != nil {
			return err
		}
		if size == 0 {
			c.link.heardKeepAlive()
			continue
		}
		if err := c.readMessage(&frames, size); err != nil {
			return err
		}
	}
}

// readMessage waits until the link's other connection has no message half read, so that a peer
// cannot tie up the memory of two.
func (c *connection) readMessage(frames *frameReader, size int) error {
	l := c.link
	ctx := c.socket.ctx
	select {
	case l.reading <- struct{}{}:
		defer func() { <-l.reading }()
	case <-ctx.Done():
		return ctx.Err()
	}
	c.socket.bufferReads(l.endpoint.sizes.readBuffer)
	msg, err := frames.readMessage(size)
	if err != nil {
		return err
	}
	return l.endpoint.inbox.put(ctx, l.peer.Key, msg)
}

// ping makes the writer send a keep-alive.
func (c *connection) ping() {
	c.pinged.Store(true)
	c.wake.Raise()
}

// write sends keep-alives, and the link's messages while c is its carrier. The keep-alives go on
// while a full inbox holds up reading, so the peer can tell a slow receiver from a dead one.
func (c *connection) write() error {
	e := c.link.endpoint
	if !c.outbound {
		// This tells the dialer that it was accepted. It has a TLS record of its own, since the
		// dialer reads it within the limits of the handshake.
		if _, err := c.tls.Write(make([]byte, headerSize)); err != nil {
			return err
		}
	}
	path := e.tcp.pathOf(c.socket.Conn)
	e.tcp.hint.consider(path)
	longestLull := path.longestLull()
	frames := newFrameWriter(c.tls)
	ticks := time.Tick(keepAliveInterval)
	lull := time.NewTimer(0)
	lull.Stop()
	for {
		if longestLull > 0 && c.carries() {
			lull.Reset(longestLull)
		}
		select {
		case <-c.wake:
		case <-ticks:
			c.pinged.Store(true)
		case <-lull.C:
			c.pinged.Store(true)
		case <-c.socket.ctx.Done():
			return c.socket.ctx.Err()
		}
		if err := c.socket.coalesce(&e.writeBuffers, func() error { return c.writeBatch(frames) }); err != nil {
			return err
		}
	}
}

func (c *connection) carries() bool { return c.link.carrier.Load() == c }

// writeBatch never waits for more: a batch is what has piled up during the last write.
func (c *connection) writeBatch(frames *frameWriter) error {
	if c.pinged.Swap(false) {
		if err := frames.write(nil); err != nil {
			return err
		}
	}
	if err := c.drain(frames); err != nil {
		return err
	}
	return frames.flush()
}

// drain writes until the send queue is empty, or until another connection has become the carrier.
// If the previous carrier is still in the middle of a message, drain does nothing, and the previous
// carrier wakes c when it is done.
func (c *connection) drain(frames *frameWriter) error {
	l := c.link
	if !c.carries() || !l.writing.TryLock() {
		return nil
	}
	defer func() {
		l.writing.Unlock()
		if !c.carries() {
			l.wakeCarrier()
		}
	}()
	for msg := l.sendQueue.front(); msg != nil && c.carries(); msg = l.sendQueue.front() {
		if err := frames.write(msg); err != nil {
			return err
		}
		l.sendQueue.pop()
	}
	return nil
}

package transport

import (
	"context"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

// A pipeNet is a network of pipes, for tests in virtual time.
type pipeNet struct {
	// These affect all connections.
	cut     atomic.Bool  // bytes and hang-ups vanish
	perByte atomic.Int64 // nanoseconds that a byte takes

	dials  atomic.Int64
	open   atomic.Int64 // ends that their owner has not closed
	writes atomic.Int64 // by dialers

	acceptorWrites atomic.Int64

	mu        sync.Mutex
	listeners map[string]*pipeListener
}

func (n *pipeNet) listen(addr string) *pipeListener {
	l := &pipeListener{conns: make(chan net.Conn), closed: make(chan struct{})}
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.listeners == nil {
		n.listeners = make(map[string]*pipeListener)
	}
	n.listeners[addr] = l
	return l
}

func (n *pipeNet) dial(ctx context.Context, _, addr string) (net.Conn, error) {
	n.dials.Add(1)
	n.mu.Lock()
	l := n.listeners[addr]
	n.mu.Unlock()
	err := errors.New("connection refused")
	if l == nil {
		return nil, err
	}
	client, near := net.Pipe()
	far, server := net.Pipe()
	go n.relay(near, far)
	go n.relay(far, near)
	n.open.Add(2)
	dialed := &pipeConn{Conn: client, net: n, dialed: true}
	accepted := &pipeConn{Conn: server, net: n}
	select {
	case l.conns <- accepted:
		return dialed, nil
	case <-l.closed:
	case <-ctx.Done():
		err = ctx.Err()
	}
	return nil, errors.Join(err, dialed.Close(), accepted.Close())
}

// relay gives a pipe a buffer, as the kernel does for a socket.
func (n *pipeNet) relay(dst, src net.Conn) {
	defer func() { _ = src.Close() }()
	buf := make([]byte, 4<<10)
	for {
		size, err := src.Read(buf)
		if n.cut.Load() {
			if err != nil {
				return
			}
			continue
		}
		time.Sleep(time.Duration(int64(size) * n.perByte.Load()))
		if err != nil {
			_ = dst.Close()
			return
		}
		_, err = dst.Write(buf[:size])
		if err != nil {
			return
		}
	}
}

type pipeConn struct {
	net.Conn
	net    *pipeNet
	dialed bool
	once   sync.Once
}

func (c *pipeConn) Write(p []byte) (int, error) {
	if c.dialed {
		c.net.writes.Add(1)
	} else {
		c.net.acceptorWrites.Add(1)
	}
	return c.Conn.Write(p)
}

func (c *pipeConn) Close() error {
	c.once.Do(func() { c.net.open.Add(-1) })
	return c.Conn.Close()
}

type pipeListener struct {
	conns  chan net.Conn
	closed chan struct{}
	once   sync.Once
}

func (l *pipeListener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *pipeListener) Close() error {
	l.once.Do(func() { close(l.closed) })
	return nil
}

func (l *pipeListener) Addr() net.Addr { return &net.UnixAddr{Net: "pipe"} }

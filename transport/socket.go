package transport

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"time"
)

const (
	// maxHandshakeBytes is several times what a handshake needs. Left to itself,
	// crypto/tls would buffer 256 KiB for a stranger.
	maxHandshakeBytes = 16 << 10

	// A read deadline is set late by one part in slackParts of the timeout, so that a busy
	// connection has to move it only now and then.
	slackParts = 8
)

var errLongHandshake = fmt.Errorf("the handshake exceeds %d bytes", maxHandshakeBytes)

// A socket is the layer between TLS and the network. crypto/tls makes a system
// call for about every record; a socket turns those into few large ones. It also
// sees each byte arrive, so it can tell a slow link from a dead one.
type socket struct {
	net.Conn
	timeout time.Duration

	// ctx is done once the connection has failed or is no longer wanted.
	// Cancelling it closes the connection, which unblocks all its users.
	ctx    context.Context
	cancel context.CancelCauseFunc
	closed chan struct{}

	// Only the reading goroutine uses these.
	src    io.Reader // nil during the handshake
	budget int       // bytes that the handshake may still read
	armed  time.Time // when the read deadline was last moved

	// TLS writes alerts and key updates from the reading goroutine too.
	mu    sync.Mutex
	batch *bufio.Writer // nil outside a batch
}

// newSocket takes over conn, and gives it timeout to finish its handshake.
func newSocket(ctx context.Context, conn net.Conn, timeout time.Duration) *socket {
	s := &socket{Conn: conn, timeout: timeout, budget: maxHandshakeBytes, closed: make(chan struct{})}
	s.ctx, s.cancel = context.WithCancelCause(ctx)
	context.AfterFunc(s.ctx, func() {
		_ = conn.Close()
		close(s.closed)
	})
	if err := conn.SetDeadline(time.Now().Add(timeout)); err != nil {
		s.cancel(err)
	}
	return s
}

// shut closes the connection because of err, and returns the first reason that
// anyone had to close it.
func (s *socket) shut(err error) error {
	s.cancel(err)
	<-s.closed
	return context.Cause(s.ctx)
}

// run ends the handshake's limits, runs the two directions of the connection
// until either fails, and shuts it.
//
// Writes have no deadline, for a peer may rightly be slow to read. If it is dead
// it also falls silent, and the failed read ends the write.
func (s *socket) run(read, write func() error) error {
	s.src = readerFunc(s.readUnlessSilent)
	if err := s.SetDeadline(time.Time{}); err != nil {
		return s.shut(err)
	}
	var writer sync.WaitGroup
	defer writer.Wait()
	writer.Go(func() { s.cancel(write()) })
	return s.shut(read())
}

// bufferReads is called by run's read once messages arrive. Keep-alives alone need no buffer.
func (s *socket) bufferReads(size int) {
	if _, buffered := s.src.(*bufio.Reader); !buffered {
		s.src = bufio.NewReaderSize(s.src, size)
	}
}

func (s *socket) Read(p []byte) (int, error) {
	if s.src != nil {
		return s.src.Read(p)
	}
	if s.budget == 0 {
		return 0, errLongHandshake
	}
	n, err := s.Conn.Read(p[:min(len(p), s.budget)])
	s.budget -= n
	return n, err
}

// readUnlessSilent fails if nothing arrives for s.timeout. Time spent outside it,
// as under backpressure, does not count.
func (s *socket) readUnlessSilent(p []byte) (int, error) {
	if slack := s.timeout / slackParts; time.Since(s.armed) > slack {
		s.armed = time.Now()
		if err := s.SetReadDeadline(s.armed.Add(s.timeout + slack)); err != nil {
			return 0, err
		}
	}
	n, err := s.Conn.Read(p)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = fmt.Errorf("silent for %v: %w", s.timeout, err)
	}
	return n, err
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

func (s *socket) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.batch != nil {
		return s.batch.Write(p)
	}
	return s.Conn.Write(p)
}

// A bufferPool lends write buffers of one size.
type bufferPool struct {
	sync.Pool
	size int
}

func (p *bufferPool) get() *bufio.Writer {
	if buffer, ok := p.Get().(*bufio.Writer); ok {
		return buffer
	}
	return bufio.NewWriterSize(nil, p.size)
}

// coalesce gathers all that write writes. It borrows the buffer from pool, so
// that idle connections hold none and busy ones find one in the CPU's cache.
func (s *socket) coalesce(pool *bufferPool, write func() error) error {
	batch := pool.get()
	defer pool.Put(batch)
	batch.Reset(s.Conn)
	s.mu.Lock()
	s.batch = batch
	s.mu.Unlock()

	err := write()

	s.mu.Lock()
	defer s.mu.Unlock()
	s.batch = nil
	if err != nil {
		return err
	}
	return batch.Flush()
}

package peers

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"syscall"
	"time"

	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

const (
	// tlsHandshake is the first byte that a validator sends. No request of HTTP begins with it.
	tlsHandshake = 0x16

	// maxUnsorted limits the connections that have not yet sent their first byte, and maxClients those that speak HTTP.
	maxUnsorted = 1024
	maxClients  = 1024

	maxHeaderBytes = 8 << 10
	idleTime       = time.Minute
)

// A Port shares one listener between the validators' transport and an HTTP server.
type Port struct {
	listener            net.Listener
	validators, clients *branch
}

// Share returns a port that does nothing until [Port.Serve].
func Share(listener net.Listener) *Port {
	return &Port{listener, newBranch(listener.Addr()), newBranch(listener.Addr())}
}

// Validators returns the listener for the transport. Closing it leaves the rest of the port open.
func (p *Port) Validators() net.Listener { return p.validators }

// Serve passes each connection to the transport or to the HTTP handler, by its first byte, until ctx is done. It closes
// the listener.
func (p *Port) Serve(ctx context.Context, handler http.Handler, logger *slog.Logger) {
	clients := crowd{limit: maxClients}
	server := &http.Server{
		Handler:           handler,
		MaxHeaderBytes:    maxHeaderBytes,
		ReadHeaderTimeout: callTime,
		ReadTimeout:       idleTime,
		WriteTimeout:      idleTime,
		IdleTimeout:       idleTime,
		ErrorLog:          slog.NewLogLogger(logger.Handler(), slog.LevelDebug),
		ConnState: func(conn net.Conn, state http.ConnState) {
			switch state {
			case http.StateNew:
				clients.enter(conn)
			case http.StateClosed:
				clients.leave(conn)
			}
		},
	}
	var tasks sync.WaitGroup
	defer tasks.Wait()
	tasks.Go(func() { _ = server.Serve(p.clients) }) // which ends only when it is closed
	defer func() { _ = server.Close() }()
	defer context.AfterFunc(ctx, func() { _ = p.listener.Close() })()

	unsorted := crowd{limit: maxUnsorted}
	for {
		conn, err := p.listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil { // out of file descriptors, perhaps
			logger.Warn("cannot accept connections", "error", err)
			_ = lifecycle.Pause(ctx, time.Second) // the next Accept tells if ctx is done
			continue
		}
		waiting, evict := context.WithTimeout(ctx, callTime)
		guest := &evictable{conn, evict}
		unsorted.enter(guest)
		tasks.Go(func() {
			defer evict()
			defer unsorted.leave(guest)
			p.sort(waiting, conn)
		})
	}
}

// An evictable is a connection that waits for its first byte. Its Close only ends that wait, and so does no harm once
// the connection has been handed over.
type evictable struct {
	net.Conn
	evict context.CancelFunc
}

func (e *evictable) Close() error {
	e.evict()
	return nil
}

// sort hands a connection to its branch, or closes it if ctx is done first.
func (p *Port) sort(ctx context.Context, conn net.Conn) {
	sorted := &peeked{Conn: conn, first: make([]byte, 1)}
	keep := context.AfterFunc(ctx, func() { _ = conn.Close() })
	_, err := io.ReadFull(conn, sorted.first)
	if kept := keep(); !kept || err != nil {
		_ = conn.Close()
		return
	}
	to := p.clients
	if sorted.first[0] == tlsHandshake {
		to = p.validators
	}
	select {
	case to.conns <- sorted:
		return
	case <-to.closed:
	case <-ctx.Done():
	}
	_ = conn.Close()
}

// A peeked is a connection whose first byte has been read, and is read again.
type peeked struct {
	net.Conn
	first []byte
}

func (p *peeked) Read(into []byte) (int, error) {
	if len(p.first) == 0 {
		return p.Conn.Read(into)
	}
	size := copy(into, p.first)
	p.first = p.first[size:]
	return size, nil
}

// SyscallConn lets the transport ask the kernel for the connection's round-trip time.
func (p *peeked) SyscallConn() (syscall.RawConn, error) {
	if socket, ok := p.Conn.(syscall.Conn); ok {
		return socket.SyscallConn()
	}
	return nil, errors.ErrUnsupported
}

// A branch is a listener that gets some of the connections of a port.
type branch struct {
	address net.Addr
	conns   chan net.Conn
	closed  chan struct{}
	once    sync.Once
}

func newBranch(address net.Addr) *branch {
	return &branch{address: address, conns: make(chan net.Conn), closed: make(chan struct{})}
}

func (b *branch) Accept() (net.Conn, error) {
	select {
	case conn := <-b.conns:
		return conn, nil
	case <-b.closed:
		return nil, net.ErrClosed
	}
}

func (b *branch) Close() error {
	b.once.Do(func() { close(b.closed) })
	return nil
}

func (b *branch) Addr() net.Addr { return b.address }

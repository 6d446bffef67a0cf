package main

import (
	"net"
	"net/http"
	"time"

	"golang.org/x/sync/semaphore"
)

// limits bound what clients can make the server hold. There are more connections
// than requests that wait, so that a busy server can still say so.
type limits struct {
	connections int
	// Requests in progress, by kind.
	posts, streams, proofs, scrapes int64
	// provers is how many of the requests for proofs are worked on at a time. The others
	// wait for their commit or for their turn.
	provers int64
	// postBytes bounds the bodies of the posts in progress.
	postBytes int64
	// read is the time to send a request, write the time to take each piece of an
	// answer, and idle the time between two requests on a connection.
	read, write, idle time.Duration
}

func defaultLimits() limits {
	return limits{
		connections: 4096,
		posts:       2048,
		streams:     256,
		proofs:      256,
		provers:     16,
		scrapes:     16,
		postBytes:   64 << 20,
		read:        10 * time.Second,
		write:       10 * time.Second,
		idle:        time.Minute,
	}
}

// atMost returns a wrapper. The handlers that it wraps share n places.
func atMost(n int64) func(handler) handler {
	places := semaphore.NewWeighted(n)
	return func(next handler) handler {
		return func(w http.ResponseWriter, r *http.Request) error {
			if !places.TryAcquire(1) {
				return problemf(http.StatusTooManyRequests, "%d such requests are already in progress", n)
			}
			defer places.Release(1)
			return next(w, r)
		}
	}
}

// A limitedListener holds back a connection while the server has too many. Later
// ones wait in the kernel's backlog.
type limitedListener struct {
	net.Listener
	server *http.Server
	places chan struct{}
	closed <-chan struct{}
}

func limitConnections(server *http.Server, listener net.Listener, n int, closed <-chan struct{}) net.Listener {
	l := &limitedListener{Listener: listener, server: server, places: make(chan struct{}, n), closed: closed}
	server.ConnState = func(_ net.Conn, state http.ConnState) {
		if state == http.StateClosed {
			<-l.places
		}
	}
	return l
}

func (l *limitedListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	if len(l.places) == cap(l.places) {
		// This closes the idle connections, and others as they finish a request.
		l.server.SetKeepAlivesEnabled(false)
		defer l.server.SetKeepAlivesEnabled(true)
	}
	select {
	case l.places <- struct{}{}:
		return conn, nil
	case <-l.closed:
		_ = conn.Close()
		return nil, net.ErrClosed
	}
}

package main

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
)

type socketKey struct{}

// withSocket lets handlers reach their TCP connection, below any TLS.
func withSocket(ctx context.Context, conn net.Conn) context.Context {
	if secured, ok := conn.(*tls.Conn); ok {
		conn = secured.NetConn()
	}
	return context.WithValue(ctx, socketKey{}, conn)
}

// guardEnd keeps an answer of unknown length from looking whole when it is not. Call
// end after the last flush. It breaks the connection, which under HTTP/1 serves no other
// request, unless the answer is whole.
//
// HTTP/1.0, which nginx speaks upstream, has no last chunk whose absence would show:
// only a reset tells a cut from the end. It is arranged in advance, so that the kernel
// sends it even if the process is killed.
func guardEnd(r *http.Request) (end func(whole bool)) {
	const resetOnClose, sendRestOnClose = 0, -1
	socket := r.Context().Value(socketKey{}).(*net.TCPConn)
	// These calls fail only on a connection that is already broken.
	if !r.ProtoAtLeast(1, 1) {
		_ = socket.SetLinger(resetOnClose)
	}
	return func(whole bool) {
		if whole {
			_ = socket.SetLinger(sendRestOnClose)
		} else {
			_ = socket.Close()
		}
	}
}

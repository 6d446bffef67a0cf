package main

import (
	"context"
	"net"
	"time"

	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// delayLinks stands between a node and the peers that dial it, until ctx ends. It holds all bytes
// back for the same time in each direction, and neither loses any nor slows TCP's own handshake.
func delayLinks(ctx context.Context, public, private string, delay time.Duration) error {
	listener, err := net.Listen("tcp", public)
	if err != nil {
		return err
	}
	context.AfterFunc(ctx, func() { _ = listener.Close() })
	go func() {
		for {
			peer, err := listener.Accept()
			if err != nil {
				return
			}
			go relay(ctx, peer, private, delay)
		}
	}()
	return nil
}

func relay(ctx context.Context, peer net.Conn, address string, delay time.Duration) {
	defer func() { _ = peer.Close() }()
	node, err := net.Dial("tcp", address)
	if err != nil {
		return // The peer will dial again.
	}
	defer func() { _ = node.Close() }()
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	for from, to := range map[net.Conn]net.Conn{peer: node, node: peer} {
		go func() {
			copyLate(ctx, to, from, delay)
			hangUp()
		}()
	}
	<-ctx.Done()
}

// A chunk is the bytes of one read.
type chunk struct {
	due   time.Time
	bytes []byte
}

func copyLate(ctx context.Context, to, from net.Conn, delay time.Duration) {
	inFlight := make(chan chunk, 4096)
	go func() {
		defer close(inFlight)
		buffer := make([]byte, 64<<10)
		for {
			n, err := from.Read(buffer)
			if err != nil {
				return
			}
			select {
			case inFlight <- chunk{time.Now().Add(delay), append([]byte(nil), buffer[:n]...)}:
			case <-ctx.Done():
				return
			}
		}
	}()
	for p := range inFlight {
		if lifecycle.Pause(ctx, time.Until(p.due)) != nil {
			return
		}
		if _, err := to.Write(p.bytes); err != nil {
			return
		}
	}
}

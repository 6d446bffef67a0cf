package transport

import (
	"crypto/tls"
	"errors"
	"fmt"
	"time"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

// keepDialing keeps a connection to the peer until the endpoint is closed.
func (l *link) keepDialing() {
	ctx := l.endpoint.ctx
	var retry backoff
	for ctx.Err() == nil {
		c, costly, err := l.dial()
		if err == nil {
			start := time.Now()
			err = l.runOutbound(c)
			// A peer that accepts and hangs up at once earns no fresh start.
			if time.Since(start) > maxBackoff {
				retry = backoff{}
			}
		}
		l.failed(err)
		// Eager calls are only for a peer that is out of reach, and must not keep the signer busy.
		if costly || l.carrier.Load() != nil || errors.Is(err, errNoAddress) {
			retry.wait(ctx, maxBackoff, l.redial)
		} else {
			l.endpoint.tcp.redialer.awaitPeer(ctx, &retry, l.redial)
		}
	}
}

// dial also reports whether the attempt was costly: whether it got as far as needing the signer.
func (l *link) dial() (_ *connection, costly bool, _ error) {
	e := l.endpoint
	id := e.tcp.identity
	if l.voucher == "" {
		voucher, err := id.voucher(l.peer.Key, e.protocols.oneWay)
		if err != nil {
			return nil, true, err
		}
		l.voucher = voucher
	}
	raw, err := e.tcp.config.dial(e.ctx, l.peer.Addr)
	if err != nil {
		return nil, false, fmt.Errorf("dialing: %w", err)
	}
	s := newSocket(e.ctx, raw, e.tcp.config.Timeout)
	conn := tls.Client(s, id.clientConfig(e.protocols, l.voucher, func(key crypto.PublicKey) error {
		costly = true
		if key != l.peer.Key {
			return fmt.Errorf("%w, %v", errOtherKey, key)
		}
		return nil
	}))
	// In TLS 1.3 the client finishes before the server has judged it. Waiting for
	// the first keep-alive keeps messages from being written to a server that refuses.
	first := frameReader{src: conn, limit: 0}
	if _, err := first.readSize(); err != nil {
		return nil, costly, fmt.Errorf("handshake for %v with %s: %w", e.channel, l.peer.Addr, s.shut(err))
	}
	return newConnection(l, s, conn, true), true, nil
}

var errOtherKey = errors.New("the address is served by another key")

func (l *link) runOutbound(c *connection) error {
	l.attachOutbound(c)
	defer l.detach(c)
	return fmt.Errorf("outbound: %w", c.run())
}

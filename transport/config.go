package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"time"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

const (
	// defaultQueueBytes holds a whole answer to a peer that is catching up, beside the live blocks.
	defaultQueueBytes = 16 << 20

	// keepAliveInterval belongs to the protocol, not to Config, so that peers
	// with different timeouts get along.
	keepAliveInterval = 2 * time.Second
	// minTimeout lets one keep-alive be late without ending the connection.
	minTimeout = 2 * keepAliveInterval
	// defaultTimeout outlasts several retransmissions on a long link that loses packets.
	defaultTimeout = 10 * time.Second
	// maxTimeout only catches a mistake of units.
	maxTimeout = time.Hour
)

// Config configures a [TCP]. Only Signer is required.
type Config struct {
	// Signer is the Ed25519 key by which peers know this node. NewTCP calls its Public method once,
	// and has it sign a certificate. It then signs once for each peer of an epoch, and once in each
	// handshake. Each peer can cause four handshakes a second, and so can all strangers together.
	// If the signer fails, the handshake is tried again later.
	Signer crypto.Signer

	// Listener accepts the peers' connections. Once NewTCP has succeeded, the TCP owns the
	// listener, and [TCP.Close] closes it. If it is nil, the node works with those peers that it
	// can dial.
	Listener net.Listener

	// Dial connects to a [Peer.Addr], and is called with the network "tcp". It must return when ctx
	// is done. The default is [net.Dialer.DialContext].
	//
	// The connections of Dial and of Listener must support deadlines. Over long distances they
	// should also implement [syscall.Conn], or a burst of load after a lull is slower.
	Dial func(ctx context.Context, network, addr string) (net.Conn, error)

	// Logger is told of failed connections, of rejected strangers, and of any kernel setting that
	// slows long links. It is called at a bounded rate, on a goroutine of its own. By default
	// nothing is logged.
	Logger *slog.Logger

	// QueueBytes limits the messages that wait to be sent to one peer in one epoch. Each counts as
	// its length plus 64 bytes. An empty queue takes a message of any valid size. The default is 16
	// MiB.
	//
	// All queues together may hold eight times QueueBytes, and at least 128 MiB, not counting the
	// first message of each. Beyond that, the longest queue loses its newest messages.
	QueueBytes int

	// Timeout limits a dial, a handshake, and the time for which a connection
	// may be silent before it is replaced. It does not limit how long a message
	// may take. It is between 4 seconds and an hour; the default is 10 seconds.
	Timeout time.Duration
}

func (c Config) withDefaults() (Config, error) {
	switch {
	case c.QueueBytes < 0:
		return c, fmt.Errorf("transport: Config.QueueBytes is %d; it must not be negative", c.QueueBytes)
	case c.Timeout != 0 && (c.Timeout < minTimeout || c.Timeout > maxTimeout):
		return c, fmt.Errorf("transport: Config.Timeout is %v; it must be between %v and %v", c.Timeout, minTimeout, maxTimeout)
	}
	c.QueueBytes = cmp.Or(c.QueueBytes, defaultQueueBytes)
	c.Timeout = cmp.Or(c.Timeout, defaultTimeout)
	c.Logger = cmp.Or(c.Logger, slog.New(slog.DiscardHandler))
	return c, nil
}

var errNoAddress = errors.New("the peer has no address")

func (c Config) dial(ctx context.Context, addr string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, c.Timeout)
	defer cancel()
	if c.Dial != nil {
		return c.Dial(ctx, "tcp", addr)
	}
	if addr == "" {
		return nil, errNoAddress
	}
	return new(net.Dialer).DialContext(ctx, "tcp", addr)
}

// A Peer is another node's key and address.
type Peer struct {
	Key crypto.PublicKey
	// Addr is "host:port", or whatever [Config.Dial] understands. A host name is
	// looked up anew for each connection. It may be empty for a peer that cannot be
	// dialed, which then has to dial this node.
	Addr string
}

func (c Config) checkPeer(p Peer) error {
	// TLS accepts keys for which anyone can sign, such as the zero value.
	if _, err := crypto.NewVerifier(p.Key); err != nil {
		return fmt.Errorf("bad Key: %w", err)
	}
	if c.Dial != nil || p.Addr == "" {
		return nil
	}
	if _, port, err := net.SplitHostPort(p.Addr); err != nil || port == "" {
		return fmt.Errorf("bad Addr %q: it must be host:port", p.Addr)
	}
	return nil
}

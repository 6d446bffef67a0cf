package main

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

const (
	// maxPath is the longest path of a socket that macOS, Linux and Windows all accept.
	maxPath = 103
	// A peer's queue is bounded both in bytes and in messages. It has room for the 9 MiB with which
	// a peer catches up at full speed.
	queueBytes    = 16 << 20
	queueMessages = 4096

	handshakeTimeout = 2 * time.Second
	retryPause       = 50 * time.Millisecond
)

// A unixTransport is a [consensus.Transport] over Unix sockets. It sends on one connection to each
// peer, and receives on one connection from each peer. On a connection, every message follows its
// length, which takes four bytes.
//
// TLS proves the keys at both ends. So anyone who can enter the sockets' directory can delay
// connections, but can neither read messages nor forge them.
type unixTransport struct {
	tls   *tls.Config
	peers map[crypto.PublicKey]*peer
	inbox chan message    // unbuffered, so a slow receiver pushes back on the sockets
	life  context.Context // done once Close is called
	stop  context.CancelFunc
	tasks sync.WaitGroup
}

// A peer has the messages that wait to be sent to one validator.
type peer struct {
	queue chan []byte
	room  *semaphore.Weighted // the bytes that queue may yet take
}

type message struct {
	from crypto.PublicKey
	data []byte
}

// listen returns the transport of the validator that has signer. The map has the path of every
// validator's socket, including this one's, which must not exist yet. The peers need not be
// running, since the transport keeps dialing them in the background.
func listen(signer crypto.Signer, paths map[crypto.PublicKey]string) (*unixTransport, error) {
	self, err := crypto.PublicKeyOf(signer)
	if err != nil {
		return nil, err
	}
	if n := len(paths[self]); n == 0 || n > maxPath {
		return nil, fmt.Errorf("the socket path %q of %v has %d bytes, not from 1 to %d", paths[self], self, n, maxPath)
	}
	settings, err := tlsSettings(signer)
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen("unix", paths[self])
	if err != nil {
		return nil, err
	}
	t := &unixTransport{tls: settings, peers: make(map[crypto.PublicKey]*peer), inbox: make(chan message)}
	t.life, t.stop = context.WithCancel(context.Background())
	for key, path := range paths {
		if key != self {
			p := &peer{queue: make(chan []byte, queueMessages), room: semaphore.NewWeighted(queueBytes)}
			t.peers[key] = p
			t.repeat(func() { t.write(key, path, p) })
		}
	}
	t.repeat(t.acceptor(listener))
	t.tasks.Go(func() {
		<-t.life.Done()
		_ = listener.Close()
	})
	return t, nil
}

// tlsSettings serves both ends of a connection. Its certificate is self-signed, and only carries the
// validator's key.
func tlsSettings(signer crypto.Signer) (*tls.Config, error) {
	template := new(x509.Certificate)
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, signer.Public(), signer)
	if err != nil {
		return nil, err
	}
	return &tls.Config{
		Certificates:           []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: signer}},
		MinVersion:             tls.VersionTLS13,
		SessionTicketsDisabled: true,
		// These two turn off the checks of authorities and host names. TLS still makes the other side
		// prove that it holds the key in its certificate. The callers of handshake must check that key.
		InsecureSkipVerify: true,
		ClientAuth:         tls.RequireAnyClientCert,
	}, nil
}

// Send never blocks. When a peer's queue is full it drops the message, and the Core makes up for
// that.
func (t *unixTransport) Send(to crypto.PublicKey, msg []byte) bool {
	p := t.peers[to]
	size := int64(len(msg))
	if p == nil || size == 0 || size > consensus.MaxMessageBytes || t.life.Err() != nil {
		return false
	}
	if !p.room.TryAcquire(size) {
		return false
	}
	select {
	case p.queue <- msg:
		return true
	default:
		p.room.Release(size)
		return false
	}
}

// Receive returns an error only if ctx is done or the transport is closed, because an error stops
// the Core.
func (t *unixTransport) Receive(ctx context.Context) (crypto.PublicKey, []byte, error) {
	select {
	case m := <-t.inbox:
		return m.from, m.data, nil
	case <-ctx.Done():
		return crypto.PublicKey{}, nil, ctx.Err()
	case <-t.life.Done():
		return crypto.PublicKey{}, nil, net.ErrClosed
	}
}

// Close removes the socket, and waits for every goroutine.
func (t *unixTransport) Close() {
	t.stop()
	t.tasks.Wait()
}

// repeat runs task in the background until Close. Whenever task returns, it runs again after a
// pause.
func (t *unixTransport) repeat(task func()) {
	t.tasks.Go(func() {
		for t.life.Err() == nil {
			task()
			select {
			case <-time.After(retryPause):
			case <-t.life.Done():
			}
		}
	})
}

// write dials a peer, checks that the peer has the key to, and sends the queued messages until the
// connection fails. A failure may lose messages, which the contract allows.
func (t *unixTransport) write(to crypto.PublicKey, path string, p *peer) {
	ctx, hangUp := context.WithCancel(t.life)
	defer hangUp()
	socket, err := new(net.Dialer).DialContext(ctx, "unix", path)
	if err != nil {
		return
	}
	conn := tls.Client(socket, t.tls)
	key, err := t.handshake(ctx, conn)
	for err == nil && key == to {
		select {
		case msg := <-p.queue:
			p.room.Release(int64(len(msg)))
			frame := net.Buffers{binary.BigEndian.AppendUint32(nil, uint32(len(msg))), msg}
			_, err = frame.WriteTo(conn)
		case <-ctx.Done():
			return
		}
	}
}

// acceptor returns the task that admits callers, one at a time, and turns away those that are not
// peers. It keeps only the newest connection of each peer. So a peer cannot tie up the memory of
// more than one message.
func (t *unixTransport) acceptor(listener net.Listener) func() {
	current := make(map[crypto.PublicKey]context.CancelFunc)
	return func() {
		for {
			socket, err := listener.Accept()
			if err != nil {
				return
			}
			ctx, hangUp := context.WithCancel(t.life)
			conn := tls.Server(socket, t.tls)
			from, err := t.handshake(ctx, conn)
			if err != nil || t.peers[from] == nil {
				hangUp()
				continue
			}
			if hangUpOld := current[from]; hangUpOld != nil {
				hangUpOld()
			}
			current[from] = hangUp
			t.tasks.Go(func() {
				defer hangUp()
				t.read(ctx, from, conn)
			})
		}
	}
}

// read passes on the messages of one connection, until that fails. It checks each length before it
// allocates, since the peer may be faulty.
func (t *unixTransport) read(ctx context.Context, from crypto.PublicKey, conn io.Reader) {
	for {
		var size uint32
		if err := binary.Read(conn, binary.BigEndian, &size); err != nil {
			return
		}
		if size == 0 || size > consensus.MaxMessageBytes {
			return
		}
		data := make([]byte, size) // never reused, since the Core keeps it
		if _, err := io.ReadFull(conn, data); err != nil {
			return
		}
		select {
		case t.inbox <- message{from, data}:
		case <-ctx.Done():
			return
		}
	}
}

// handshake returns the key that the other side has proved to hold. Whether or not it succeeds, it
// arranges for conn to be closed when ctx ends.
func (t *unixTransport) handshake(ctx context.Context, conn *tls.Conn) (crypto.PublicKey, error) {
	t.tasks.Go(func() {
		<-ctx.Done()
		_ = conn.NetConn().Close()
	})
	limit, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	if err := conn.HandshakeContext(limit); err != nil {
		return crypto.PublicKey{}, err
	}
	key, ok := conn.ConnectionState().PeerCertificates[0].PublicKey.(ed25519.PublicKey)
	if !ok {
		return crypto.PublicKey{}, errors.New("the peer's key is not an Ed25519 key")
	}
	return crypto.PublicKey(key), nil
}

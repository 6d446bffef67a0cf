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
	maxPath          = 103 // the longest that macOS, Linux and Windows all take
	queueBytes       = 16 << 20
	queueMessages    = 4096
	handshakeTimeout = 2 * time.Second
	retryPause       = 50 * time.Millisecond
)

// unixTransport is a [consensus.Transport] over Unix sockets, with one connection
// to each peer and one from it. TLS proves the keys at both ends, so the sockets'
// directory is trusted for liveness alone: whoever can enter it can delay
// connections, but can neither read messages nor forge them.
type unixTransport struct {
	tls   *tls.Config
	peers map[crypto.PublicKey]*peer
	inbox chan message // unbuffered, so a slow receiver pushes back on the sockets
	life  context.Context
	stop  context.CancelFunc
	tasks sync.WaitGroup
}

type peer struct {
	queue chan []byte
	room  *semaphore.Weighted // the bytes that queue may yet take
}

type message struct {
	from crypto.PublicKey
	data []byte
}

// listen joins the validators whose sockets are at paths. Its own must not exist yet.
func listen(signer crypto.Signer, paths map[crypto.PublicKey]string) (*unixTransport, error) {
	self, err := crypto.PublicKeyOf(signer)
	if err != nil {
		return nil, err
	}
	if n := len(paths[self]); n == 0 || n > maxPath {
		return nil, fmt.Errorf("the socket path %q of %v has %d bytes, not from 1 to %d", paths[self], self, n, maxPath)
	}
	certificate, err := x509.CreateCertificate(rand.Reader, &x509.Certificate{}, &x509.Certificate{}, signer.Public(), signer)
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen("unix", paths[self])
	if err != nil {
		return nil, err
	}
	t := &unixTransport{peers: make(map[crypto.PublicKey]*peer), inbox: make(chan message), tls: &tls.Config{
		Certificates:           []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: signer}},
		MinVersion:             tls.VersionTLS13,
		SessionTicketsDisabled: true,
		// These skip authorities and names, but not the proof that the other side
		// holds its certificate's key. The callers of handshake judge that key.
		InsecureSkipVerify: true,
		ClientAuth:         tls.RequireAnyClientCert,
	}}
	t.life, t.stop = context.WithCancel(context.Background())
	for key, path := range paths {
		if key != self {
			p := &peer{make(chan []byte, queueMessages), semaphore.NewWeighted(queueBytes)}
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

// repeat runs task until Close, with a pause whenever it gives up.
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

// write drains a peer's queue into one connection. What a failure loses, the Core resends.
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

// acceptor admits callers one at a time, and keeps only a peer's newest connection.
// So nobody can make it hold more than one message a peer.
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

// handshake returns the key that the other side proves to hold. Whatever the
// outcome, conn is closed when ctx ends.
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

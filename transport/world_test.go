package transport

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"io"
	"math/rand/v2"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A world is a pipeNet in a synctest bubble, which fails the test if a goroutine
// is left behind.
type world struct {
	*testing.T
	pipeNet
}

func inWorld(t *testing.T, test func(*world)) {
	synctest.Test(t, func(t *testing.T) {
		w := &world{T: t}
		t.Cleanup(func() {
			require.Zero(t, w.open.Load(), "connections left open")
			time.Sleep(time.Minute) // for bytes on a slow link
		})
		test(w)
	})
}

func signerOf(name string) ed25519.PrivateKey {
	seed := crypto.Hash("test", []byte(name))
	return ed25519.NewKeyFromSeed(seed[:])
}

func keyOf(name string) crypto.PublicKey { return crypto.PublicKey(signerOf(name)[ed25519.SeedSize:]) }

func randomBytes(seed byte, size int) []byte {
	msg := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(msg)
	return msg
}

// node starts a TCP whose key and address follow from its name.
func (w *world) node(name string, options ...func(*Config)) *TCP {
	config := Config{Signer: signerOf(name), Listener: w.listen(name), Dial: w.dial}
	for _, option := range options {
		option(&config)
	}
	node, err := NewTCP(config)
	require.NoError(w, err)
	w.Cleanup(func() { require.NoError(w, node.Close()) })
	return node
}

func (w *world) epoch(node *TCP, epoch uint64, names ...string) *Endpoint {
	var peers []Peer
	for _, name := range names {
		peers = append(peers, Peer{keyOf(name), name})
	}
	e, err := node.Open(epoch, peers)
	require.NoError(w, err)
	return e
}

// pair returns nodes "a" and "b", connected in epoch 1.
func (w *world) pair(options ...func(*Config)) (a, b *Endpoint) {
	a = w.epoch(w.node("a", options...), 1, "a", "b")
	b = w.epoch(w.node("b", options...), 1, "a", "b")
	w.sleep(time.Second)
	require.True(w, a.Peers()[0].Connected && b.Peers()[0].Connected)
	return a, b
}

func (w *world) sleep(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

type receiver interface {
	Receive(context.Context) (crypto.PublicKey, []byte, error)
}

func (w *world) expect(e receiver, from string, want []byte) {
	w.Helper()
	ctx, cancel := context.WithTimeout(w.Context(), 10*time.Minute)
	defer cancel()
	key, msg, err := e.Receive(ctx)
	require.NoError(w, err)
	require.Equal(w, keyOf(from), key)
	require.True(w, bytes.Equal(want, msg), "got %d bytes %.16q, want %d bytes %.16q", len(msg), msg, len(want), want)
}

func (w *world) expectNothing(e receiver) {
	w.Helper()
	ctx, cancel := context.WithTimeout(w.Context(), time.Second)
	defer cancel()
	_, _, err := e.Receive(ctx)
	require.ErrorIs(w, err, context.DeadlineExceeded)
}

// deliver sends text, and requires that it is the next message to arrive.
func (w *world) deliver(from *Endpoint, sender string, to *Endpoint, text string) {
	w.Helper()
	require.True(w, from.Send(to.tcp.identity.key, []byte(text)))
	w.expect(to, sender, []byte(text))
}

func (w *world) dialA() net.Conn {
	conn, err := w.dial(w.Context(), "tcp", "a")
	require.NoError(w, err)
	w.Cleanup(func() { _ = conn.Close() })
	return conn
}

// tlsAs returns the settings of a node in epoch 1 that speaks only version 1, and trusts everyone.
func (w *world) tlsAs(name string) *tls.Config {
	id, err := newIdentity(signerOf(name))
	require.NoError(w, err)
	return id.config(id.signer, []string{"odontoceti/1/1"}, func(crypto.PublicKey) error { return nil })
}

// callA connects to node "a", and fails unless it is accepted.
func (w *world) callA(config *tls.Config) (*tls.Conn, error) {
	conn := tls.Client(w.dialA(), config)
	_, err := io.ReadFull(conn, make([]byte, headerSize))
	return conn, err
}

// impersonateB hands each connection to "b" to serve, and then closes it.
func (w *world) impersonateB(config *tls.Config, serve func(*tls.Conn)) {
	listener := w.listen("b")
	w.Cleanup(func() {
		_ = listener.Close()
		w.sleep(time.Minute)
	})
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go func() {
				serve(tls.Server(conn, config))
				_ = conn.Close()
			}()
		}
	}()
}

package transport

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"errors"
	"math/rand/v2"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/limits"
	"github.com/odontoceti-bft/odontoceti/transport/transporttest"
)

func listenOnLoopback(t testing.TB, signer crypto.Signer) (*TCP, Peer) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	node, err := NewTCP(Config{Signer: signer, Listener: listener})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, node.Close()) })
	return node, Peer{node.identity.key, listener.Addr().String()}
}

// onLoopback opens epoch 1 among signers on real sockets. If walled is set, nobody can dial the first.
func onLoopback(t testing.TB, signers []crypto.Signer, walled bool) []*Endpoint {
	var (
		nodes     []*TCP
		peers     []Peer
		endpoints []*Endpoint
	)
	for _, signer := range signers {
		node, peer := listenOnLoopback(t, signer)
		nodes = append(nodes, node)
		peers = append(peers, peer)
	}
	if walled {
		peers[0].Addr = ""
	}
	for _, node := range nodes {
		e, err := node.Open(1, peers)
		require.NoError(t, err)
		endpoints = append(endpoints, e)
	}
	return endpoints
}

func TestTCPConforms(t *testing.T) {
	for _, walled := range []bool{false, true} {
		connect := func(signers []crypto.Signer, _ []crypto.PublicKey) (transports []transporttest.Transport, _ func(), _ error) {
			for _, e := range onLoopback(t, signers, walled) {
				transports = append(transports, e)
			}
			return transports, nil, nil
		}
		require.NoError(t, transporttest.TestTransport(connect), "walled: %v", walled)
	}
}

func TestBadConfigNamesTheField(t *testing.T) {
	p256, err := ecdsa.GenerateKey(elliptic.P256(), nil)
	require.NoError(t, err)
	broken := &flakySigner{Signer: signerOf("a")}
	broken.fail.Store(true)
	for want, change := range map[string]func(*Config){
		"Config.Signer: crypto: the signer is nil":         func(c *Config) { c.Signer = nil },
		"Config.Signer: crypto: the key is not an Ed25519": func(c *Config) { c.Signer = p256 },
		"Config.Signer: signing the certificate":           func(c *Config) { c.Signer = broken },
		"Config.QueueBytes is -1":                          func(c *Config) { c.QueueBytes = -1 },
		"Config.Timeout is 1s":                             func(c *Config) { c.Timeout = time.Second },
		"Config.Timeout is 2h":                             func(c *Config) { c.Timeout = 2 * time.Hour },
	} {
		config := Config{Signer: signerOf("a"), Listener: new(pipeNet).listen("a")}
		change(&config)
		_, err := NewTCP(config)
		require.ErrorContains(t, err, want)
	}
}

func TestBadPeersAreNamed(t *testing.T) {
	inWorld(t, func(w *world) {
		node := w.node("a", func(c *Config) { c.Dial = nil })
		good := Peer{keyOf("b"), "127.0.0.1:1"}
		for want, bad := range map[string]Peer{
			"peers[1]: bad Key":              {Addr: good.Addr},
			`peers[1]: bad Addr "127.0.0.1"`: {keyOf("c"), "127.0.0.1"},
			"is listed twice":                good,
		} {
			_, err := node.Open(1, []Peer{good, bad})
			require.ErrorContains(w, err, want)
		}
		require.Empty(w, w.epoch(node, 1, "a").Peers(), "the node's own entry is ignored")
	})
}

func TestEpochsShareAListener(t *testing.T) {
	inWorld(t, func(w *world) {
		a1, b1 := w.pair()
		a := a1.tcp
		b := b1.tcp
		c := w.node("c")
		a2 := w.epoch(a, 2, "b", "c")
		b2 := w.epoch(b, 2, "a")
		c2 := w.epoch(c, 2, "a")
		_, err := a.Open(2, nil)
		require.ErrorContains(w, err, "epoch 2 is already open")

		w.deliver(b2, "b", a2, "two")
		w.deliver(b1, "b", a1, "one")
		w.deliver(c2, "c", a2, "only in two")
		require.False(w, a1.Send(keyOf("c"), []byte("x")))
		require.True(w, w.epoch(c, 1, "a").Send(keyOf("a"), []byte("not in one")))
		w.expectNothing(a1)

		require.NoError(w, a1.Close())
		w.deliver(b2, "b", a2, "two goes on")
		w.sleep(time.Second)
		require.False(w, b1.Peers()[0].Connected)
		reopened := w.epoch(a, 1, "b")
		require.NoError(w, a1.Close(), "closing the old endpoint again leaves the new one alone")
		w.deliver(b1, "b", reopened, "one again")
	})
}

func TestLatePeerIsReachedAsSoonAsItCalls(t *testing.T) {
	inWorld(t, func(w *world) {
		b := w.node("b")
		a1 := w.epoch(w.node("a"), 1, "b")
		require.True(w, a1.Send(keyOf("b"), []byte("early")))
		w.sleep(100 * time.Millisecond)
		require.GreaterOrEqual(w, w.dials.Load(), int64(4), "retries are fast at first")
		w.sleep(time.Minute)
		require.InDelta(w, 48, w.dials.Load(), 12, "and then one or two seconds apart")
		require.ErrorContains(w, a1.Peers()[0].LastError, "no application protocol")

		start := time.Now()
		w.expect(w.epoch(b, 1, "a"), "a", []byte("early"))
		require.LessOrEqual(w, time.Since(start), maxBackoff/16)
	})
}

type failingListener struct {
	net.Listener
	failing atomic.Bool
	calls   atomic.Int64
}

func (l *failingListener) Accept() (net.Conn, error) {
	l.calls.Add(1)
	if l.failing.Load() {
		return nil, errors.New("too many open files")
	}
	return l.Listener.Accept()
}

func TestAcceptErrorsAreRetriedWithoutSpinning(t *testing.T) {
	inWorld(t, func(w *world) {
		listener := &failingListener{}
		listener.failing.Store(true)
		a := w.epoch(w.node("a", func(c *Config) {
			listener.Listener = c.Listener
			c.Listener = listener
		}), 1, "b")
		w.sleep(time.Minute)
		require.Less(w, listener.calls.Load(), int64(70))
		listener.failing.Store(false)
		w.deliver(w.epoch(w.node("b"), 1, "a"), "b", a, "through")
	})
}

func TestClosedEndpointRefusesAndUnblocks(t *testing.T) {
	inWorld(t, func(w *world) {
		a, _ := w.pair()
		lastError := a.Peers()[0].LastError
		time.AfterFunc(time.Second, func() { _ = a.tcp.Close() })
		_, _, err := a.Receive(context.Background())
		require.ErrorIs(w, err, net.ErrClosed)
		require.False(w, a.Send(keyOf("b"), []byte("x")))
		_, err = a.tcp.Open(2, nil)
		require.ErrorIs(w, err, net.ErrClosed)
		require.Equal(w, lastError, a.Peers()[0].LastError, "closing is no failure")
	})
}

func TestCloseAtAnyMoment(t *testing.T) {
	msg := randomBytes(1, limits.Message/32)
	for seed := range uint64(40) {
		inWorld(t, func(w *world) {
			// On this link a handshake takes about 4 ms and a message 130 ms.
			w.perByte.Store(1000)
			random := rand.New(rand.NewPCG(seed, 0))
			a, b := w.epoch(w.node("a"), 1, "b"), w.epoch(w.node("b"), 1, "a")
			a.Send(keyOf("b"), msg)
			b.Send(keyOf("a"), msg)
			time.Sleep(time.Duration(random.Int64N(1 << (20 + seed%9))))

			start := time.Now()
			closers := []func() error{a.Close, b.Close, a.tcp.Close, b.tcp.Close, a.tcp.Close}
			var wg sync.WaitGroup
			for _, i := range random.Perm(len(closers)) {
				wg.Go(func() { _ = closers[i]() })
			}
			wg.Go(func() { _, _ = a.tcp.Open(2, []Peer{{keyOf("b"), "b"}}) })
			wg.Wait()
			require.Zero(w, time.Since(start), "seed %d", seed)
			require.Zero(w, w.open.Load(), "seed %d", seed)
		})
	}
}

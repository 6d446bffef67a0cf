package transport

import (
	"bytes"
	stdcrypto "crypto"
	"crypto/ed25519"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

// An impostor shows one key and signs with another.
type impostor struct {
	crypto.Signer
	shows ed25519.PrivateKey
}

func (i impostor) Public() stdcrypto.PublicKey { return i.shows.Public() }

func (w *world) tlsAsImpostorOf(name string) *tls.Config {
	config := w.tlsAs(name)
	config.Certificates[0].PrivateKey = impostor{signerOf("x"), signerOf(name)}
	return config
}

// changed returns the settings of "b" after change.
func changed(change func(*tls.Config)) func(*world) *tls.Config {
	return func(w *world) *tls.Config {
		config := w.tlsAs("b")
		config.VerifyConnection = nil
		change(config)
		return config
	}
}

// notB lists what must not pass for "b", whether it dials or is dialed.
func notB() map[string]func(*world) *tls.Config {
	return map[string]func(*world) *tls.Config{
		"stranger":    func(w *world) *tls.Config { return w.tlsAs("x") },
		"reflection":  func(w *world) *tls.Config { return w.tlsAs("a") },
		"impostor":    func(w *world) *tls.Config { return w.tlsAsImpostorOf("b") },
		"anonymous":   changed(func(c *tls.Config) { c.Certificates = nil }),
		"no ALPN":     changed(func(c *tls.Config) { c.NextProtos = nil }),
		"no epoch":    changed(func(c *tls.Config) { c.NextProtos = []string{oneWayPrefix} }),
		"other epoch": changed(func(c *tls.Config) { c.NextProtos = []string{"odontoceti/1/2"} }),
		"version 3":   changed(func(c *tls.Config) { c.NextProtos = []string{"odontoceti/3/1"} }),
		"TLS 1.2": changed(func(c *tls.Config) {
			c.MinVersion = tls.VersionTLS12
			c.MaxVersion = tls.VersionTLS12
		}),
		"b's certificate behind its own": func(w *world) *tls.Config {
			config := w.tlsAs("x")
			own := &config.Certificates[0]
			own.Certificate = append(own.Certificate, w.tlsAs("b").Certificates[0].Certificate...)
			return config
		},
	}
}

func TestOnlyAPeerMayCall(t *testing.T) {
	for name, config := range notB() {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				a, b := w.pair()
				rejected := a.tcp.Rejected()
				conn, err := w.callA(config(w))
				require.Error(w, err)
				_, _ = conn.Write([]byte("\x00\x00\x00\x06forged"))
				w.expectNothing(a)
				require.Equal(w, rejected+1, a.tcp.Rejected())

				dials := w.dials.Load()
				w.deliver(b, "b", a, "real")
				require.Equal(w, dials, w.dials.Load())
				require.True(w, a.Peers()[0].Connected, "the real peer was not displaced")
			})
		})
	}
}

func TestOnlyThePeerIsSentTo(t *testing.T) {
	overheard := func(t *testing.T, config func(*world) *tls.Config) (heard int64, status PeerStatus) {
		inWorld(t, func(w *world) {
			var total atomic.Int64
			w.impersonateB(config(w), func(conn *tls.Conn) {
				_, _ = conn.Write(make([]byte, headerSize))
				n, _ := io.CopyN(io.Discard, conn, 1)
				total.Add(n)
			})
			a := w.epoch(w.node("a"), 1, "b")
			a.Send(keyOf("b"), []byte("secret"))
			w.sleep(20 * time.Millisecond)
			heard = total.Load()
			status = a.Peers()[0]
		})
		return heard, status
	}
	heard, _ := overheard(t, changed(func(*tls.Config) {}))
	require.Positive(t, heard)
	for name, config := range notB() {
		heard, status := overheard(t, config)
		require.Zero(t, heard, name)
		require.Positive(t, status.QueuedBytes, name)
		require.ErrorContains(t, status.LastError, "handshake for epoch 1 with b", name)
	}
}

func TestMessagesWaitWhileThePeerRefuses(t *testing.T) {
	inWorld(t, func(w *world) {
		b := w.epoch(w.node("b"), 1, "c")
		a := w.epoch(w.node("a"), 1, "b")
		require.True(w, a.Send(keyOf("b"), []byte("kept")))
		w.sleep(time.Second)
		require.ErrorContains(w, a.Peers()[0].LastError, "bad certificate")
		require.NoError(w, b.Close())
		w.expect(w.epoch(b.tcp, 1, "a"), "a", []byte("kept"))
	})
}

func TestNoSessionIsResumed(t *testing.T) {
	inWorld(t, func(w *world) {
		w.epoch(w.node("a"), 1, "b")
		config := w.tlsAs("b")
		config.SessionTicketsDisabled = false
		config.ClientSessionCache = tls.NewLRUClientSessionCache(1)
		config.ServerName = "a"
		for range 2 {
			conn, err := w.callA(config)
			require.NoError(w, err)
			require.False(w, conn.ConnectionState().DidResume)
		}
	})
}

func TestGarbageIsRejectedAtOnce(t *testing.T) {
	// A ClientHello that claims 60,000 bytes, in records of 16 KiB.
	record := append([]byte{22, 3, 1, 0x40, 0, 1, 0, 0xea, 0x60}, make([]byte, 16<<10-4)...)
	inWorld(t, func(w *world) {
		a := w.node("a")
		for i, garbage := range [][]byte{[]byte("GET / HTTP/1.1\r\n\r\n"), randomBytes(1, 1<<20), bytes.Repeat(record, 2)} {
			start := time.Now()
			conn := w.dialA()
			_, _ = conn.Write(garbage)
			_, _ = io.Copy(io.Discard, conn)
			require.Zero(w, time.Since(start))
			w.sleep(0)
			require.EqualValues(w, i+1, a.Rejected())
		}
	})
}

func TestStrangersCannotFloodTheLog(t *testing.T) {
	inWorld(t, func(w *world) {
		var log strings.Builder
		a := w.node("a", func(c *Config) { c.Logger = slog.New(slog.NewTextHandler(&log, nil)) })
		config := w.tlsAs("x")
		config.CurvePreferences = []tls.CurveID{tls.X25519}
		config.NextProtos = strings.Fields(strings.Repeat("\x1b[2J"+strings.Repeat("x", 200)+" ", 20))
		for range 40 {
			_, err := w.callA(config)
			require.Error(w, err)
			w.sleep(time.Second)
		}
		require.NoError(w, a.Close())
		require.Equal(w, 2, strings.Count(log.String(), "\n"))
		require.Contains(w, log.String(), "suppressed=29")
		require.NotContains(w, log.String(), "\x1b")
		require.Less(w, log.Len(), 1000)
	})
}

func TestHalfOpenFloodIsBoundedAndLetsPeersIn(t *testing.T) {
	inWorld(t, func(w *world) {
		a := w.epoch(w.node("a"), 1, "b")
		const seats = maxHandshakes + 1 // one is for the peer
		flood := func(n int) {
			for range n {
				_, err := w.dialA().Write([]byte{22, 3, 1})
				require.NoError(w, err)
			}
			w.sleep(0)
		}
		flood(seats + 50)
		require.EqualValues(w, 50, a.tcp.Rejected())

		// The peer stalls in mid-handshake while the whole lobby turns over.
		config := w.tlsAs("b")
		config.VerifyConnection = func(tls.ConnectionState) error {
			flood(seats + 50)
			return nil
		}
		conn, err := w.callA(config)
		require.NoError(w, err)
		_, err = conn.Write([]byte("\x00\x00\x00\x02in"))
		require.NoError(w, err)
		w.expect(a, "b", []byte("in"))

		w.sleep(defaultTimeout)
		require.EqualValues(w, 2*(seats+50), a.tcp.Rejected(), "the rest time out")
	})
}

func TestLobbyEvictsFromTheLargestSource(t *testing.T) {
	l := newLobby(4)
	var evicted []string
	callers := []string{
		"192.0.2.1:1", "[2001:db8::1]:1", "[2001:db8::2]:1", "192.0.2.2:1", "[::ffff:192.0.2.2]:2", "192.0.2.3:1", "192.0.2.4:1",
	}
	for _, from := range callers {
		var g *guest
		g = l.enter(net.TCPAddrFromAddrPort(netip.MustParseAddrPort(from)), func(error) {
			evicted = append(evicted, from)
			go l.leave(g)
		})
	}
	require.Equal(t, []string{"[2001:db8::1]:1", "192.0.2.2:1", "192.0.2.1:1"}, evicted)
}

// A flakySigner is a hardware module that may be slow or fail.
type flakySigner struct {
	crypto.Signer
	fail                 atomic.Bool
	delay                time.Duration
	busy, signs, publics atomic.Int64
}

func (s *flakySigner) Public() stdcrypto.PublicKey {
	s.publics.Add(1)
	return s.Signer.Public()
}

func (s *flakySigner) Sign(random io.Reader, msg []byte, opts stdcrypto.SignerOpts) ([]byte, error) {
	s.signs.Add(1)
	s.busy.Add(1)
	defer s.busy.Add(-1)
	time.Sleep(s.delay)
	if s.fail.Load() {
		return nil, errors.New("module offline")
	}
	return s.Signer.Sign(random, msg, opts)
}

func TestSignerMayFailForAWhile(t *testing.T) {
	inWorld(t, func(w *world) {
		signer := &flakySigner{Signer: signerOf("a")}
		node := w.node("a", func(c *Config) { c.Signer = signer })
		signer.fail.Store(true)
		a, b := w.epoch(node, 1, "b"), w.epoch(w.node("b"), 1, "a")
		w.sleep(time.Second)
		require.ErrorContains(w, a.Peers()[0].LastError, "module offline")
		signer.fail.Store(false)
		w.deliver(a, "a", b, "there")
		w.deliver(b, "b", a, "back")
	})
}

func TestStrangersCannotQueueAtTheSigner(t *testing.T) {
	inWorld(t, func(w *world) {
		signer := &flakySigner{Signer: signerOf("a"), delay: time.Second}
		a := w.epoch(w.node("a", func(c *Config) { c.Signer = signer }), 1)
		for range 5 * maxSigning {
			conn := tls.Client(w.dialA(), w.tlsAs("x"))
			go func() { _ = conn.Handshake() }()
		}
		w.sleep(0)
		require.EqualValues(w, maxSigning, signer.busy.Load())
		require.NoError(w, a.tcp.Close())
		require.Zero(w, signer.busy.Load())
	})
}

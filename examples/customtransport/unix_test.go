package main

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/transport/transporttest"
)

// shortDir stands in for t.TempDir, whose names can be too long for a socket.
func shortDir(t *testing.T) string {
	dir, err := os.MkdirTemp("", "")
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, os.RemoveAll(dir)) })
	return dir
}

func TestConformance(t *testing.T) {
	err := transporttest.TestTransport(func(signers []crypto.Signer, keys []crypto.PublicKey) ([]transporttest.Transport, func(), error) {
		paths := socketPaths(shortDir(t), keys)
		var transports []transporttest.Transport
		for _, signer := range signers {
			transports = append(transports, open(t, signer, paths))
		}
		return transports, nil, nil
	})
	require.NoError(t, err)
}

func open(t *testing.T, signer crypto.Signer, paths map[crypto.PublicKey]string) *unixTransport {
	sockets, err := listen(signer, paths)
	require.NoError(t, err)
	t.Cleanup(sockets.Close)
	return sockets
}

// A pair is two validators that know each other.
type pair struct {
	signers [2]crypto.Signer
	keys    [2]crypto.PublicKey
	paths   map[crypto.PublicKey]string
}

func newPair(t *testing.T) (p pair) {
	for i := range p.keys {
		p.signers[i], p.keys[i] = crypto.GenerateKey()
	}
	p.paths = socketPaths(shortDir(t), p.keys[:])
	return p
}

// settings returns the TLS settings of a transport with the given key.
func settings(t *testing.T, signer crypto.Signer) *tls.Config {
	key, err := crypto.PublicKeyOf(signer)
	require.NoError(t, err)
	return open(t, signer, socketPaths(shortDir(t), []crypto.PublicKey{key})).tls
}

func dial(t *testing.T, path string, config *tls.Config) net.Conn {
	conn, err := tls.Dial("unix", path, config)
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

// send ignores errors, since the other side may have hung up already.
func send(conn net.Conn, size uint32, body string) {
	_, _ = conn.Write(append(binary.BigEndian.AppendUint32(nil, size), body...))
}

func requireHangUp(t *testing.T, conn net.Conn) {
	require.NoError(t, conn.SetDeadline(time.Now().Add(10*time.Second)))
	data, err := io.ReadAll(conn)
	require.NotErrorIs(t, err, os.ErrDeadlineExceeded)
	require.Empty(t, data)
}

func TestOnlyAPeerWithAValidFrameIsHeard(t *testing.T) {
	p := newPair(t)
	receiver := open(t, p.signers[0], p.paths)
	path := p.paths[p.keys[0]]
	stranger, _ := crypto.GenerateKey()
	honest := settings(t, p.signers[1])
	impostor := settings(t, p.signers[1]).Clone()
	impostor.Certificates = []tls.Certificate{{Certificate: honest.Certificates[0].Certificate, PrivateKey: stranger}}
	for name, c := range map[string]struct {
		config *tls.Config
		size   uint32
	}{
		"a stranger":                           {settings(t, stranger), 3},
		"a peer's certificate without its key": {impostor, 3},
		"no certificate":                       {&tls.Config{InsecureSkipVerify: true}, 3},
		"an empty message":                     {honest, 0},
		"an oversized message":                 {honest, consensus.MaxMessageBytes + 1},
	} {
		t.Run(name, func(t *testing.T) {
			conn := dial(t, path, c.config)
			send(conn, c.size, "bad")
			requireHangUp(t, conn)
		})
	}

	first := dial(t, path, honest)
	send(dial(t, path, honest), 4, "good")
	requireHangUp(t, first)
	from, msg, err := receiver.Receive(t.Context())
	require.NoError(t, err)
	require.Equal(t, p.keys[1], from)
	require.Equal(t, "good", string(msg))
}

func TestNothingIsSentToAnotherKeyAtThePeersPath(t *testing.T) {
	p := newPair(t)
	stranger, _ := crypto.GenerateKey()
	listener, err := tls.Listen("unix", p.paths[p.keys[1]], settings(t, stranger))
	require.NoError(t, err)
	defer func() { require.NoError(t, listener.Close()) }()
	require.True(t, open(t, p.signers[0], p.paths).Send(p.keys[1], []byte("secret")))
	conn, err := listener.Accept()
	require.NoError(t, err)
	defer func() { _ = conn.Close() }()
	requireHangUp(t, conn)
}

func TestAPeerIsReachedAgainAfterItsRestart(t *testing.T) {
	p := newPair(t)
	sender := open(t, p.signers[0], p.paths)
	for range 2 {
		receiver := open(t, p.signers[1], p.paths)
		require.Eventually(t, func() bool {
			sender.Send(p.keys[1], []byte("hello"))
			ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
			defer cancel()
			_, msg, _ := receiver.Receive(ctx)
			return string(msg) == "hello"
		}, 10*time.Second, time.Millisecond)
		receiver.Close()
		_, _, err := receiver.Receive(t.Context())
		require.ErrorIs(t, err, net.ErrClosed)
		require.False(t, receiver.Send(p.keys[0], []byte("late")))
		require.NoFileExists(t, p.paths[p.keys[1]])
	}
}

func TestTheQueueOfAnAbsentPeerIsBounded(t *testing.T) {
	for size, fit := range map[int]int{1: queueMessages, 1 << 20: queueBytes >> 20} {
		p := newPair(t)
		msg := make([]byte, size)
		sender := open(t, p.signers[0], p.paths)
		for range fit {
			require.True(t, sender.Send(p.keys[1], msg))
		}
		require.False(t, sender.Send(p.keys[1], msg))
	}
}

func TestABadPathIsExplained(t *testing.T) {
	signer, key := crypto.GenerateKey()
	for _, path := range []string{"", strings.Repeat("x", maxPath+1)} {
		_, err := listen(signer, map[crypto.PublicKey]string{key: path})
		require.ErrorContains(t, err, "not from 1 to 103")
	}
}

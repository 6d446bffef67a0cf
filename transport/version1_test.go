package transport

import (
	"crypto/tls"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

// These tests play the second release, which speaks only version 1, byte by byte.
const keepAliveFrame = "\x00\x00\x00\x00"

func TestVersion1AcceptorGetsMessagesAndAVoucherThatItCanCheck(t *testing.T) {
	inWorld(t, func(w *world) {
		offered := make(chan []string, 1)
		received := make(chan []byte, 1)
		config := w.tlsAs("b")
		config.GetConfigForClient = func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
			offered <- hello.SupportedProtos
			return w.tlsAs("b"), nil
		}
		w.impersonateB(config, func(conn *tls.Conn) {
			_, _ = conn.Write([]byte(keepAliveFrame))
			stream, _ := io.ReadAll(conn)
			received <- stream
		})
		a := w.epoch(w.node("a"), 1, "b")
		require.True(w, a.Send(keyOf("b"), []byte("hi")))
		w.sleep(keepAliveInterval)
		require.Equal(w, linkState{outbound: true}, stateOf(a))
		require.NoError(w, a.Close())
		require.Equal(w, "\x00\x00\x00\x02hi"+keepAliveFrame, string(<-received))

		acceptor := keyOf("b")
		signature, err := crypto.Sign(signerOf("a"), crypto.Hash("odontoceti pass", append(acceptor[:], "odontoceti/1/1"...)))
		require.NoError(w, err)
		voucher := "odontoceti/pass/" + keyOf("a").String() + "/" + signature.String()
		require.Equal(w, []string{"odontoceti/2/1", "odontoceti/1/1", voucher}, <-offered)
	})
}

func TestVersion1DialerGetsOnlyKeepAlivesAndTheLogSaysWhy(t *testing.T) {
	inWorld(t, func(w *world) {
		var log sharedLog
		a := w.epoch(w.node("a", logTo(&log)), 1, "b")
		require.True(w, a.Send(keyOf("b"), []byte("must wait")))
		conn, err := w.callA(w.tlsAs("b"))
		require.NoError(w, err)
		_, err = conn.Write([]byte("\x00\x00\x00\x02hi"))
		require.NoError(w, err)
		w.expect(a, "b", []byte("hi"))

		frame := make([]byte, headerSize)
		for range 10 {
			_, err = io.ReadFull(conn, frame)
			require.NoError(w, err)
			require.Equal(w, keepAliveFrame, string(frame))
			_, err = conn.Write(frame)
			require.NoError(w, err)
		}
		w.sleep(time.Second)
		require.Equal(w, linkState{inbound: true}, stateOf(a))
		require.Positive(w, a.Peers()[0].QueuedBytes)
		require.Regexp(w, `WARN .* missing=outbound err=".*needs a connection in each direction: dialing: connection refused`, log.String())
		require.Equal(w, 1, strings.Count(log.String(), "WARN"))
	})
}

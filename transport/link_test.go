package transport

import (
	"crypto/tls"
	"encoding/binary"
	"io"
	"log/slog"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/internal/limits"
)

func TestIdleConnectionsLastAndCostLittle(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.pair(func(c *Config) { c.Timeout = minTimeout })
		dials := w.dials.Load()
		writes := w.writes.Load()
		w.sleep(100 * keepAliveInterval)
		require.Equal(w, dials, w.dials.Load())
		require.EqualValues(w, 2*100, w.writes.Load()-writes)
		w.deliver(a, "a", b, "still here")
	})
}

func TestSilentDeathIsDetectedAndRepaired(t *testing.T) {
	inWorld(t, func(w *world) {
		var log strings.Builder
		logger := slog.New(slog.NewTextHandler(&log, nil))
		a, b := w.pair(func(c *Config) { c.Logger = logger })
		w.sleep(logInterval)
		w.cut.Store(true)
		w.sleep(defaultTimeout - keepAliveInterval)
		require.True(w, a.Peers()[0].Connected)
		w.sleep(keepAliveInterval + defaultTimeout/8)
		for _, e := range []*Endpoint{a, b} {
			require.False(w, e.Peers()[0].Connected)
			require.ErrorIs(w, e.Peers()[0].LastError, os.ErrDeadlineExceeded)
		}
		w.cut.Store(false)
		w.deliver(a, "a", b, "there")
		w.deliver(b, "b", a, "back")
		w.sleep(0)
		require.NoError(w, a.tcp.Close())
		require.NoError(w, b.tcp.Close())
		require.Regexp(w, `(?s)peer connection failed[^\n]*silent for 10s.*peer connected`, log.String())
	})
}

func TestCallerThatFallsSilentIsDropped(t *testing.T) {
	inWorld(t, func(w *world) {
		w.epoch(w.node("a"), 1, "b")
		conn, err := w.callA(w.tlsAs("b"))
		require.NoError(w, err)
		_, err = conn.Write([]byte("\x00\x10\x00\x00and no more"))
		require.NoError(w, err)
		start := time.Now()
		_, _ = io.Copy(io.Discard, conn)
		require.WithinRange(w, time.Now(), start.Add(defaultTimeout), start.Add(defaultTimeout*9/8))
	})
}

func TestBlockedWriteToASilentPeerEnds(t *testing.T) {
	inWorld(t, func(w *world) {
		w.impersonateB(w.tlsAs("b"), func(conn *tls.Conn) {
			_, _ = conn.Write(make([]byte, headerSize))
			time.Sleep(3 * defaultTimeout)
		})
		a := w.epoch(w.node("a"), 1, "b")
		msg := randomBytes(1, 1<<20)
		require.True(w, a.Send(keyOf("b"), msg))
		w.sleep(defaultTimeout * 9 / 8)
		require.ErrorContains(w, a.Peers()[0].LastError, "outbound: silent for 10s")
		w.expect(w.epoch(w.node("b"), 1, "a"), "a", msg)
	})
}

func TestSlowLinkCarriesALargeFrame(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.pair()
		dials := w.dials.Load()
		// A single TLS record takes longer than the timeout.
		w.perByte.Store(int64(time.Millisecond))
		msg := randomBytes(1, 300<<10)
		require.True(w, a.Send(keyOf("b"), msg))
		w.expect(b, "a", msg)
		require.Equal(w, dials, w.dials.Load())
	})
}

func TestBackpressureIsBoundedAndLosesNothing(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.pair()
		dials := w.dials.Load()
		msg := randomBytes(1, 1<<20)
		queued := 0
		for range 30 {
			if a.Send(keyOf("b"), msg) {
				queued++
			}
			w.sleep(defaultTimeout)
		}
		require.Equal(w, 15+3+1, queued, "the send queue, the receive queue, and one being read")
		status := a.Peers()[0]
		require.Equal(w, 15*(len(msg)+messageOverhead), status.QueuedBytes)
		require.EqualValues(w, 30-queued, status.Dropped)
		w.deliver(b, "b", a, "the other way is open")

		for range queued {
			w.expect(b, "a", msg)
		}
		w.expectNothing(b)
		require.Zero(w, a.Peers()[0].QueuedBytes)
		require.Equal(w, dials, w.dials.Load())
	})
}

func TestSmallQueueTakesTheLargestMessage(t *testing.T) {
	inWorld(t, func(w *world) {
		a := w.epoch(w.node("a", func(c *Config) { c.QueueBytes = 1 }), 1, "b")
		msg := randomBytes(1, limits.Message)
		require.False(w, a.Send(keyOf("b"), nil))
		require.True(w, a.Send(keyOf("b"), msg))
		require.False(w, a.Send(keyOf("b"), []byte{1}))
		w.expect(w.epoch(w.node("b"), 1, "a"), "a", msg)
	})
}

func TestOversizedFrameEndsTheConnection(t *testing.T) {
	inWorld(t, func(w *world) {
		a := w.epoch(w.node("a"), 1, "b")
		conn, err := w.callA(w.tlsAs("b"))
		require.NoError(w, err)
		w.sleep(time.Microsecond)
		start := time.Now()
		_, err = conn.Write(binary.BigEndian.AppendUint32(nil, limits.Message+1))
		require.NoError(w, err)
		_, _ = io.Copy(io.Discard, conn)
		w.sleep(0)
		require.Zero(w, time.Since(start))
		require.ErrorContains(w, a.Peers()[0].LastError, "inbound: a frame of 4259841 bytes exceeds")
	})
}

func TestPeerThatMisbehavesAtOnceIsCalledEverMoreRarely(t *testing.T) {
	inWorld(t, func(w *world) {
		w.impersonateB(w.tlsAs("b"), func(conn *tls.Conn) {
			_, _ = conn.Write([]byte("\x00\x00\x00\x00\x00\x00\x00\x01x"))
			_, _ = io.Copy(io.Discard, conn)
		})
		a := w.epoch(w.node("a"), 1, "b")
		w.sleep(10 * time.Second)
		require.Less(w, w.dials.Load(), int64(20))
		require.ErrorContains(w, a.Peers()[0].LastError, "outbound: a frame of 1 bytes exceeds")
	})
}

func TestCallsFromAPeerDoNotDefeatTheBackoff(t *testing.T) {
	const calls = 50
	inWorld(t, func(w *world) {
		w.epoch(w.node("a"), 1, "b").strangers.burst = calls
		w.sleep(time.Minute)
		dials := w.dials.Load()
		config := w.tlsAs("b")
		for range calls {
			_, err := w.callA(config)
			require.NoError(w, err)
			w.sleep(time.Millisecond)
		}
		require.LessOrEqual(w, w.dials.Load()-dials-calls, int64(1))
	})
}

func TestReconnectStormLeavesTheNewestConnection(t *testing.T) {
	const storm = 30
	inWorld(t, func(w *world) {
		a := w.epoch(w.node("a"), 1, "b")
		a.strangers.burst = storm
		config := w.tlsAs("b")
		var conn *tls.Conn
		for range storm {
			var err error
			conn, err = w.callA(config)
			require.NoError(w, err)
		}
		w.sleep(0)
		require.EqualValues(w, storm+1, w.open.Load(), "all of the caller's ends, and one of the node's")
		_, err := conn.Write([]byte("\x00\x00\x00\x04last"))
		require.NoError(w, err)
		w.expect(a, "b", []byte("last"))
	})
}

func TestFloodingPeerWaitsItsTurn(t *testing.T) {
	inWorld(t, func(w *world) {
		a := w.epoch(w.node("a"), 1, "b", "c")
		b, c := w.epoch(w.node("b"), 1, "a"), w.epoch(w.node("c"), 1, "a")
		flood := randomBytes(1, 32<<10)
		for b.Peers()[0].QueuedBytes < 2*maxReceiveQueue {
			require.True(w, b.Send(keyOf("a"), flood))
		}
		w.sleep(time.Second)
		require.True(w, c.Send(keyOf("a"), []byte("quiet")))
		w.sleep(time.Second)
		w.expect(a, "b", flood)
		w.expect(a, "c", []byte("quiet"))
	})
}

func TestWritesAreCoalesced(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.pair()
		writesFor := func(msgs ...[]byte) int64 {
			before := w.writes.Load()
			for _, msg := range msgs {
				require.True(w, a.Send(keyOf("b"), msg))
			}
			for _, msg := range msgs {
				w.expect(b, "a", msg)
			}
			w.sleep(0)
			return w.writes.Load() - before
		}
		require.EqualValues(w, 1, writesFor(randomBytes(1, 2000)))
		require.EqualValues(w, 1, writesFor(randomBytes(1, 100_000)))
		require.EqualValues(w, 4, writesFor(randomBytes(1, 1_000_000)))

		// Time stands still while these are sent, so the link is busy throughout.
		w.perByte.Store(1)
		burst := [][]byte{randomBytes(1, 20_000)}
		for i := range byte(100) {
			burst = append(burst, randomBytes(i, 2000))
		}
		require.LessOrEqual(w, writesFor(burst...), int64(2))
	})
}

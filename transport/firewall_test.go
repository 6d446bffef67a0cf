package transport

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func refuseCalls(context.Context, string, string) (net.Conn, error) {
	return nil, errors.New("connection refused")
}

func dropCalls(ctx context.Context, _, _ string) (net.Conn, error) {
	<-ctx.Done()
	return nil, ctx.Err()
}

func withoutListener(c *Config) {
	_ = c.Listener.Close()
	c.Listener = nil
}

func dialing(dial func(context.Context, string, string) (net.Conn, error)) func(*Config) {
	return func(c *Config) { c.Dial = dial }
}

func logTo(log *sharedLog) func(*Config) {
	return func(c *Config) { c.Logger = slog.New(slog.NewTextHandler(log, nil)) }
}

// walledPair returns "a", which cannot dial, and "b", which can, connected in epoch 1.
func (w *world) walledPair(options ...func(*Config)) (a, b *Endpoint) {
	a = w.epoch(w.node("a", append(options, dialing(dropCalls))...), 1, "b")
	b = w.epoch(w.node("b", options...), 1, "a")
	w.sleep(time.Second)
	return a, b
}

func TestOneConnectionCarriesBothDirections(t *testing.T) {
	for name, open := range map[string]func(*world) (a, b *Endpoint){
		"calls are dropped": func(w *world) (a, b *Endpoint) { return w.walledPair() },
		"calls are refused": func(w *world) (a, b *Endpoint) {
			return w.epoch(w.node("a", dialing(refuseCalls)), 1, "b"), w.epoch(w.node("b"), 1, "a")
		},
		"no listener and no address": func(w *world) (a, b *Endpoint) {
			a, err := w.node("a", dialing(nil)).Open(1, []Peer{{Key: keyOf("b")}})
			require.NoError(w, err)
			return a, w.epoch(w.node("b", withoutListener), 1, "a")
		},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				a, b := open(w)
				large := randomBytes(1, 1<<20)
				require.True(w, a.Send(keyOf("b"), large))
				w.expect(b, "a", large)
				w.sleep(time.Minute)
				w.deliver(a, "a", b, "there")
				w.deliver(b, "b", a, "back")
				require.EqualValues(w, 1, w.dials.Load())
				require.Equal(w, linkState{inbound: true, connected: true}, stateOf(a))
				require.Equal(w, linkState{outbound: true, connected: true}, stateOf(b))
			})
		})
	}
}

func stateOf(e *Endpoint) linkState {
	peer := e.Peers()[0]
	return linkState{outbound: peer.Outbound, inbound: peer.Inbound, connected: peer.Connected}
}

func TestLogNamesTheMissingConnectionOnce(t *testing.T) {
	inWorld(t, func(w *world) {
		var log sharedLog
		w.walledPair(logTo(&log))
		w.sleep(10 * time.Minute)
		const line = `msg="one connection carries both directions" epoch=1 peer=`
		require.Contains(w, log.String(), line+keyOf("b").String()+" missing=outbound")
		require.Contains(w, log.String(), line+keyOf("a").String()+" missing=inbound")
		require.Equal(w, 2, strings.Count(log.String(), "\n"))
	})
}

func TestLogNamesAPeerThatCannotBeReachedEitherWay(t *testing.T) {
	inWorld(t, func(w *world) {
		var log sharedLog
		a := w.epoch(w.node("a", dialing(dropCalls), logTo(&log)), 1, "b")
		w.epoch(w.node("b", dialing(refuseCalls)), 1, "a")
		w.sleep(2 * startPatience)
		require.Equal(w, linkState{}, stateOf(a))
		require.Contains(w, log.String(), `WARN msg="peer connection failed" epoch=1 peer=`+keyOf("b").String()+" missing=both")
	})
}

func TestFirewallMayComeAndGo(t *testing.T) {
	inWorld(t, func(w *world) {
		var wall pipeNet // has the connections to "b"
		a := w.epoch(w.node("a", dialing(wall.dial)), 1, "b")
		b := w.epoch(w.node("b", func(c *Config) { c.Listener = wall.listen("b") }), 1, "a")
		w.deliver(a, "a", b, "before")

		wall.cut.Store(true)
		w.sleep(defaultTimeout * 9 / 8)
		require.Equal(w, linkState{inbound: true, connected: true}, stateOf(a))
		w.deliver(a, "a", b, "there")
		w.deliver(b, "b", a, "back")

		// The way opens again while a message is half written to the other connection.
		w.perByte.Store(int64(20 * time.Microsecond))
		large := randomBytes(1, 2<<20)
		require.True(w, a.Send(keyOf("b"), large))
		require.True(w, a.Send(keyOf("b"), []byte("after")))
		wall.cut.Store(false)
		w.sleep(defaultTimeout + maxBackoff)
		require.Equal(w, linkState{outbound: true, inbound: true, connected: true}, stateOf(a))
		w.expect(b, "a", large)
		w.expect(b, "a", []byte("after"))
		w.expectNothing(b)
	})
}

func TestSharedConnectionSurvivesBackpressureOnBothSides(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.walledPair()
		const count = 12
		msg := randomBytes(1, 1<<20)
		for range count {
			require.True(w, a.Send(keyOf("b"), msg))
			require.True(w, b.Send(keyOf("a"), msg))
		}
		w.sleep(10 * defaultTimeout)
		for range count {
			w.expect(a, "b", msg)
		}
		w.sleep(10 * defaultTimeout)
		w.deliver(b, "b", a, "one side's full queue leaves the other direction open")
		for range count {
			w.expect(b, "a", msg)
		}
		require.EqualValues(w, 1, w.dials.Load())
	})
}

func TestAcceptorCoalescesWritesAndEndsLulls(t *testing.T) {
	inWorld(t, func(w *world) {
		node := w.node("a", dialing(dropCalls))
		node.pathOf = func(net.Conn) path { return path{roundTrip: farAway, congestion: "cubic", restartsAfterIdle: true} }
		a := w.epoch(node, 1, "b")
		b := w.epoch(w.node("b"), 1, "a")
		w.sleep(2600 * time.Millisecond) // the next second has none of the keep-alives for liveness
		before := w.acceptorWrites.Load()
		w.sleep(time.Second)
		require.EqualValues(w, time.Second/(farAway+lullMargin), w.acceptorWrites.Load()-before)

		before = w.acceptorWrites.Load()
		w.deliver(a, "a", b, string(randomBytes(1, 100_000)))
		require.EqualValues(w, 1, w.acceptorWrites.Load()-before)
	})
}

func TestNodeBehindAFirewallReconnectsPromptly(t *testing.T) {
	const absence = 4 * maxBackoff // an ordinary backoff is at its longest by then
	for name, comeBack := range map[string]func(w *world, a, b *Endpoint) (_, _ *Endpoint){
		"the peer restarts": func(w *world, a, b *Endpoint) (_, _ *Endpoint) {
			require.NoError(w, a.tcp.Close())
			w.sleep(absence)
			return w.epoch(w.node("a", dialing(dropCalls)), 1, "b"), b
		},
		"it restarts": func(w *world, a, b *Endpoint) (_, _ *Endpoint) {
			require.NoError(w, b.tcp.Close())
			w.sleep(absence)
			return a, w.epoch(w.node("b"), 1, "a")
		},
		"the peer opens the next epoch late": func(w *world, a, b *Endpoint) (_, _ *Endpoint) {
			require.NoError(w, b.Close())
			b = w.epoch(b.tcp, uint64(b.channel)+1, "a")
			w.sleep(absence)
			return w.epoch(a.tcp, uint64(b.channel), "b"), b
		},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				a, b := w.walledPair()
				for range 5 { // the pauses are random
					a, b = comeBack(w, a, b)
					start := time.Now()
					w.deliver(a, "a", b, "again")
					require.LessOrEqual(w, time.Since(start), eagerBackoff)
				}
			})
		})
	}
}

func TestOnlyANodeBehindAFirewallCallsEagerly(t *testing.T) {
	inWorld(t, func(w *world) {
		a, _ := w.pair()
		require.NoError(w, a.tcp.Close())
		before := w.dials.Load()
		w.sleep(time.Minute)
		require.Less(w, w.dials.Load()-before, int64(60))
	})
}

func TestEagerCallsToManyPeersAreBounded(t *testing.T) {
	inWorld(t, func(w *world) {
		w.epoch(w.node("a", withoutListener), 1, namesOf(200)...)
		w.sleep(5 * time.Second)
		before := w.dials.Load()
		w.sleep(10 * time.Second)
		require.Less(w, w.dials.Load()-before, int64(10*300))
	})
}

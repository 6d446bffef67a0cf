package transport

import (
	"bytes"
	"log/slog"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

const farAway = 150 * time.Millisecond

func TestKeepAlivesEndLullsOnlyWhereTheWindowWouldShrink(t *testing.T) {
	for p, warmed := range map[path]bool{
		{roundTrip: farAway, congestion: "cubic", restartsAfterIdle: true}:          true,
		{roundTrip: farAway, congestion: "cubic"}:                                   false,
		{roundTrip: farAway, congestion: "bbr", restartsAfterIdle: true}:            false,
		{roundTrip: time.Millisecond, congestion: "cubic", restartsAfterIdle: true}: false,
		{}: false,
	} {
		inWorld(t, func(w *world) {
			node := w.node("a")
			node.pathOf = func(net.Conn) path { return p }
			b := w.epoch(w.node("b"), 1, "a", "b")
			a := w.epoch(node, 1, "a", "b")
			w.sleep(2500 * time.Millisecond) // the next second has none of the keep-alives for liveness
			before := w.writes.Load()
			w.sleep(time.Second)
			want := int64(0)
			if warmed {
				want = int64(time.Second / (farAway + lullMargin))
			}
			require.Equal(w, want, w.writes.Load()-before, "%+v", p)

			w.sleep(time.Second)
			before = w.writes.Load()
			for range 10 {
				w.deliver(a, "a", b, "a busy link needs none")
				w.sleep(100 * time.Millisecond)
			}
			require.EqualValues(w, 10, w.writes.Load()-before)
		})
	}
}

func TestLongLinksWithSmallBuffersGetOneHint(t *testing.T) {
	const small, large = 200 << 10, 4 << 20
	for p, want := range map[path]int{
		{roundTrip: farAway, sendBuffer: small, receiveBuffer: large}:          1,
		{roundTrip: farAway, sendBuffer: large, receiveBuffer: small}:          1,
		{roundTrip: farAway, sendBuffer: large, receiveBuffer: large}:          0,
		{roundTrip: time.Millisecond, sendBuffer: small, receiveBuffer: small}: 0,
		{roundTrip: farAway}: 0,
	} {
		inWorld(t, func(w *world) {
			var log bytes.Buffer
			a := w.node("a", func(c *Config) { c.Logger = slog.New(slog.NewTextHandler(&log, nil)) })
			a.pathOf = func(net.Conn) path { return p }
			for _, node := range []*TCP{a, w.node("b"), w.node("c")} {
				w.epoch(node, 1, "a", "b", "c")
				w.epoch(node, 2, "a", "b", "c")
			}
			w.sleep(10 * time.Second)
			require.NoError(w, a.Close())
			require.Equal(w, want, strings.Count(log.String(), "small socket buffers"), "%+v", p)
		})
	}
}

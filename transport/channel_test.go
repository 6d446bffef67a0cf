package transport

import (
	"math"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestLogsAndErrorsNameTheSideChannel(t *testing.T) {
	const side uint64 = math.MaxUint64
	inWorld(t, func(w *world) {
		var log sharedLog
		a := w.node("a", logTo(&log))
		b := w.node("b", logTo(&log))
		calling := w.epoch(a, side, "b")
		w.sleep(time.Second)
		require.ErrorContains(w, calling.Peers()[0].LastError, "handshake for the side channel with b")
		require.Contains(w, log.String(), "it calls for the side channel, which is not open here")

		w.deliver(w.epoch(b, side, "a"), "b", calling, "hello")
		w.epoch(w.node("stranger", logTo(&log)), side, "a")
		w.sleep(2 * startPatience)
		require.Contains(w, log.String(), `msg="peer connected" channel=side peer=`)
		require.Contains(w, log.String(), "is not a peer in the side channel")
		require.NotContains(w, log.String(), strconv.FormatUint(side, 10))

		_, err := a.Open(side, nil)
		require.EqualError(w, err, "transport: the side channel is already open")
		require.Equal(w, []string{"odontoceti/2/18446744073709551615", "odontoceti/1/18446744073709551615"}, calling.protocols.names())
	})
}

func TestOnlyTheNameOfAProtocolHasAChannel(t *testing.T) {
	for _, name := range []string{"", "7", "h2/7", "odontoceti/3/7", "odontoceti/2/", "odontoceti/2/07", "odontoceti/2/x/7"} {
		_, named := channelOf([]string{name})
		require.False(t, named, name)
	}
	asked, named := channelOf([]string{"h2", "odontoceti/1/7"})
	require.True(t, named)
	require.Equal(t, "epoch 7", asked.String())
}

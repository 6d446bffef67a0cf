package transport

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestQueueMatchesAList(t *testing.T) {
	const limit = 200_000
	random := rand.New(rand.NewPCG(1, 1))
	q := queue{limit: limit}
	var (
		list           [][]byte
		total, refused int
	)
	for step := range 40_000 {
		// The queue fills for a while and then drains, wrapping around as it goes.
		if filling := step%20_000 < 9000; (random.IntN(4) > 0) == filling {
			msg := make([]byte, 1+random.IntN(8))
			fits := total+len(msg)+messageOverhead <= limit
			require.Equal(t, fits, q.push(msg))
			if fits {
				list = append(list, msg)
				total = total + len(msg) + messageOverhead
			} else {
				refused++
			}
		} else if len(list) > 0 {
			require.Same(t, &list[0][0], &q.pop()[0])
			total -= len(list[0]) + messageOverhead
			list = list[1:]
		}
		require.Equal(t, total, q.bytes)
	}
	require.Positive(t, refused)
	require.LessOrEqual(t, len(q.msgs.ring), maxIdleRing, "a burst's ring is given back")
}

package sim

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// dripping orders as the honest do, and keeps its whole log. It sends validator 0 the true blocks that
// it asks for, but only so many at a time, with a pause between them.
func dripping(blocks int, pause time.Duration) Strategy {
	return Strategy{"dripping", func(n *node, a *attack) {
		var owed []*dag.Block
		a.send = func(to dag.Author, p packet) {
			if bundle, ok := p.message.(wire.Bundle); ok && to == 0 {
				owed = append(owed, bundle.Blocks...)
				return
			}
			n.network.send(n, to, p, 0)
		}
		n.every(pause, func() {
			count := min(blocks, len(owed))
			n.post(0, wire.Bundle{Blocks: owed[:count]})
			owed = owed[count:]
		})
	}}
}

func TestAPeerThatSuppliesALittleDoesNotHideThatAValidatorIsStranded(t *testing.T) {
	t.Parallel()
	testsize.OnlyLong(t)
	const back = 20 * time.Second
	timeToKnow := func(strategy Strategy) time.Duration {
		s := beset(6, strategy, back+8*time.Second)
		s.Params.Depth = 8
		s.Trim = true
		s.Network.TCP.Forgetful = true
		s.Network.Delay = between(40*ms, 50*ms)
		s.Outages = []Outage{{Author: 0, At: time.Second, Until: back}}
		var known time.Duration
		s.Watch = func(now time.Duration, a dag.Author, status engine.Status) {
			if a == 0 && known == 0 && status.State == engine.Stranded {
				known = now
			}
		}
		mustRun(t, s)
		require.NotZero(t, known)
		return known - back
	}
	withholding := timeToKnow(dripping(0, time.Second))
	for name, strategy := range map[string]Strategy{
		"a block at a time":   dripping(1, 800*ms),
		"a round at a time":   dripping(6, 800*ms),
		"at half of the pace": dripping(6, 100*ms),
	} {
		require.LessOrEqual(t, timeToKnow(strategy), 2*withholding, name)
	}
}

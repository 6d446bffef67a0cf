package chainsim

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
)

// A flaw is planted alike in all hosts, so that they still agree with each other.
func TestAWrongSuccessionIsFound(t *testing.T) {
	for name, c := range map[string]struct {
		want error
		flaw func(*format.Epoch)
	}{
		"none":                        {nil, func(*format.Epoch) {}},
		"an epoch that ends too soon": {ErrSuccession, func(e *format.Epoch) { e.Began = 0 }},
		"other settings":              {ErrSuccession, func(e *format.Epoch) { e.Rules.Window++ }},
	} {
		t.Run(name, func(t *testing.T) {
			config := scene(format.Format2, near, 0)
			config.Genesis.EpochLength = time.Minute
			config.Rewards = true
			w := running(t, config)
			w.grow(t, 2)
			w.run(t, time.Second)
			for _, host := range chaintest.UpTo(config.Hosts) {
				c.flaw(w.hosts[host].process.state.Signed.Epoch)
			}
			w.Submit(0, "pay")
			require.ErrorIs(t, w.Run(time.Second), c.want)
		})
	}
}

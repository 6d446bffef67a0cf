package supply

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// If all began with the same peer, the faulty would hide a block with the last, whom all would reach after minutes.
func TestEachValidatorBeginsToAskAroundWithThePeerAfterItself(t *testing.T) {
	h := newHarness(t, 11)
	config := h.Config
	config.Self = 7
	h.Supply = New(config)
	h.Conduct.HearBehind(h.clock, 1)
	h.arrive(h.cast.Block(1, dagtest.Refs(h.cast.Round(h.cast.Genesis()))))
	h.wait(h.Settings.RecoveryTime())
	h.wait(h.Settings.RetryInterval)
	require.Equal(t, []dag.Author{1, 8, 9}, asked[wire.Fetch](h)[:3])
}

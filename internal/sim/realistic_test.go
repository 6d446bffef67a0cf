package sim

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

func TestRealisticCampaign(t *testing.T) {
	t.Parallel()
	campaign{"TestRealisticCampaign", Realistic}.run(t, testsize.Pick[uint64](3, 12))
}

func TestASeedDeterminesARealisticRun(t *testing.T) {
	t.Parallel()
	for seed := range testsize.Pick[uint64](1, 2) {
		s := Realistic(seed)
		s.Load.Until = 3 * onset
		first, _ := Run(s)
		second, _ := Run(s)
		require.Equal(t, first.Digest, second.Digest, "seed %d", seed)
		require.Equal(t, first.Sent, second.Sent, "seed %d", seed)
		require.NotZero(t, first.Digest)
	}
}

package sim

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestRealisticCampaign(t *testing.T) {
	t.Parallel()
	campaign{"TestRealisticCampaign", Realistic}.run(t, size(12, 3))
}

func TestASeedDeterminesARealisticRun(t *testing.T) {
	t.Parallel()
	for seed := range size(2, 1) {
		s := Realistic(seed)
		s.Load.Until = 3 * onset
		first, _ := Run(s)
		second, _ := Run(s)
		require.Equal(t, first.Digest, second.Digest, "seed %d", seed)
		require.Equal(t, first.Sent, second.Sent, "seed %d", seed)
		require.NotZero(t, first.Digest)
	}
}

package pool

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
)

func TestASkipBeyondTheWindowKeepsOnlyWhatCannotBeAppliedTwice(t *testing.T) {
	r := newRig(t, 1, format.Format2, tuning.PoolBytes)
	plain := r.add(r.admission("", 0, 0, 1, 20))
	numbered := r.add(r.admission("a", 0, 0, 1, 20))
	r.Skipped(r.now, format.Height(r.rules.Window))
	require.False(t, plain.Ended(), "the window tells whether a skipped block has it")

	r.Skipped(r.now, format.Height(r.rules.Window)+1)
	require.ErrorIs(t, plain.Err, ErrLostTrack)
	require.False(t, numbered.Ended())
}

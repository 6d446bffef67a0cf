package committer_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
)

// Commit digests cover the schedule, so any change to its arithmetic forks a committee.
func TestTheReputationScheduleOfVersion1IsUnchanged(t *testing.T) {
	cast, err := dagtest.NewCast([]dag.Stake{1, 2, 3, 1, 2, 3, 7}, dag.Params{Period: 3})
	require.NoError(t, err)
	s := committer.NewSchedule(cast.Committee)
	random := rand.NewPCG(1, 1)
	var trace strings.Builder
	for r := dag.Round(1); r <= 100; r++ {
		var late []dag.Author
		for a := range dag.Author(cast.Size()) {
			if random.Uint64()%16 < uint64(a) {
				late = append(late, a)
			}
		}
		fmt.Fprintf(&trace, "round %d leaders %v late %v", r, slices.Collect(s.Leaders(r)), late)
		testify(s, r, late...)
		fmt.Fprintf(&trace, " state %x\n", s.State())
	}
	golden, err := os.ReadFile("testdata/schedule-v1.txt")
	require.NoError(t, err)
	require.Equal(t, string(golden), trace.String())
}

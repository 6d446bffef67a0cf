package supply

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
)

// Otherwise one repeated header would have the waiting blocks of all faulty senders tried again and again.
func TestAHeaderThatGivesNoGuessHasNoBlockTriedAgain(t *testing.T) {
	r := newRebuilding(t)
	r.see(r.parents[:5]...)
	r.See(r.clock, 5, dag.Ref{Round: 1 + tuning.GuessedRounds, Author: 5})
	r.receive(1, r.block)
	require.Empty(t, r.results())
	r.see(r.parents[5])
	require.Empty(t, r.untried)
	require.NoError(t, r.Check())
}

func TestTheCheckOfARebuilderNoticesWhatIsKeptForNoBlock(t *testing.T) {
	r := newRebuilding(t)
	r.receive(1, r.block)
	require.Empty(t, r.results())
	require.NoError(t, r.Check())
	r.queues[1].blocks = nil
	require.ErrorContains(t, r.Check(), "is counted as")
	r.queues[1].bytes = 0
	require.ErrorContains(t, r.Check(), "no short block")
}

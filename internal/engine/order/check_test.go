package order

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
)

func TestCheckFindsEachBrokenInvariant(t *testing.T) {
	for want, damage := range map[string]func(*Sequencer){
		"the horizon is":     func(s *Sequencer) { s.graph.Prune(5000) },
		"below the last":     func(s *Sequencer) { s.last.Leader = 2 },
		"in place of":        func(s *Sequencer) { s.blocked = []committer.Slot{{Round: 2}} },
		"has stayed behind":  func(s *Sequencer) { s.graph.frontier-- },
		"has no quorum":      func(s *Sequencer) { s.graph.frontier++ },
		"counted as having":  func(s *Sequencer) { s.graph.loaded-- },
		"without its parent": func(s *Sequencer) { s.graph.open[5].vertex.Parents = []dag.Ref{{Round: 9}} },
	} {
		cast := dagtest.Equal(6, dag.Params{})
		s := NewSequencer(TwoRound{}, NewGraph(cast.Committee))
		for _, b := range cast.Round(cast.Genesis()) {
			require.NoError(t, s.graph.Add(b, 1))
		}
		require.NoError(t, s.Check())
		damage(s)
		require.ErrorContains(t, s.Check(), want)
	}
}

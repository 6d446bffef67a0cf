package order

import (
	"cmp"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

func TestAWitnessFindsWhatAComparisonWithEveryTwinFinds(t *testing.T) {
	cast, rng := dagtest.Equal(1, dag.Params{}), rand.New(rand.NewPCG(1, 1))
	var twins []*dag.Block
	for i := range byte(8) {
		twins = append(twins, cast.Block(0, cast.Genesis(), []byte{i}))
	}
	for range 500 {
		g := NewGraph(cast.Committee)
		w, naive := NewWitness(g), NewWitness(g)
		for range 16 {
			switch b := twins[rng.IntN(len(twins))]; rng.IntN(4) {
			case 0:
				if g.Lacks(b.Ref()) {
					require.NoError(t, g.Add(b, 1))
				}
			case 1:
				var found Finding
				for _, twin := range g.At(1, 0) {
					found = cmp.Or(found, naive.Compare(g.entries[twin].header, b.Header()))
				}
				require.Equal(t, found, w.CompareWithTwins(b.Header()))
				require.Equal(t, naive.Equivocations(), w.Equivocations())
			default:
				g.restore(wire.Delivery{Ref: b.Ref()}, 0) // which leaves no header
			}
		}
	}
}

package conduct

import (
	"slices"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// RelayTo returns the peers to which this validator should pass on a block that has just entered its DAG. They are
// the peers that report the block's author, if they are too few to get the author shunned. Otherwise these peers
// would have to fetch in every round, would fall behind, and would be shunned in the author's place.
func (c *Conduct) RelayTo(b *dag.Block) (peers []dag.Author) {
	ref := b.Ref()
	accusers := c.members[ref.Author].accusers
	if len(accusers) == 0 || ref.Author == c.self || !c.settings.Uses(tuning.Relays) {
		return nil
	}
	if ref.Round < c.graph.Frontier() || c.avoids(ref.Round, ref.Author) || !c.pace.Uplink.TakesExtra(wire.ShortSize(c.committee, b)) {
		return nil
	}
	// Several validators relay in each round, since some of them may be faulty or may lack the block too.
	relays := draw(c.committee, 0, ref.Round)
	if !slices.Contains(relays[:], c.self) {
		return nil
	}
	for _, accuser := range accusers {
		if accuser != ref.Author {
			peers = append(peers, accuser)
		}
	}
	return peers
}

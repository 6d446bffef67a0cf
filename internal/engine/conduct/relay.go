package conduct

import (
	"slices"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// RelayTo returns the peers to which a block that has just entered the DAG is sent on: those that
// report its author, but are too few to have it shunned. Otherwise they would fetch in every round,
// fall behind, and be shunned in its place.
func (c *Conduct) RelayTo(b *dag.Block) (peers []dag.Author) {
	ref := b.Ref()
	accusers := c.members[ref.Author].accusers
	if len(accusers) == 0 || ref.Author == c.self || !c.settings.Uses(tuning.Relays) {
		return nil
	}
	if ref.Round < c.graph.Frontier() || c.avoids(ref.Round, ref.Author) || !c.pace.Uplink.TakesExtra(wire.ShortSize(c.committee, b)) {
		return nil
	}
	// A few do so in each round, since some may be faulty or miss it too.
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

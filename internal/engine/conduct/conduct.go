package conduct

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/conduct/budget"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
	"github.com/odontoceti-bft/odontoceti/internal/engine/pace"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// Config is what a Conduct is made from. The Conduct only reads these parts.
type Config struct {
	Self      dag.Author
	Settings  *tuning.Settings
	Graph     *order.Graph
	Sequencer *order.Sequencer
	Witness   *order.Witness
	Pace      pace.Pace
}

// Conduct is one validator's view of the validators.
type Conduct struct {
	self      dag.Author
	committee *dag.Committee
	depth     dag.Round
	settings  *tuning.Settings
	graph     *order.Graph
	sequencer *order.Sequencer
	witness   *order.Witness
	pace      pace.Pace

	members []member // by author
	// mostClaimed has the highest values that any peer has claimed. If even those show no lag, there is no need to
	// look at each peer.
	mostClaimed Claim
	// suspects is the validators that this validator suspects itself, ascending.
	suspects []wire.Suspicion
	reports  reports
	// barredAt is when a validator was last barred.
	barredAt time.Time
	// behind has the peers that say that they are behind, in ascending order.
	behind []dag.Author

	wait wait
	// lastGuided is the last own round that had a guide.
	lastGuided dag.Round
	// referenced has, for each seat, the highest round that an own block has referenced.
	referenced []dag.Round
	budget     *budget.Budget
	shortfall  shortfall
	omitted    [wire.Scopes]Omitted
}

// New returns a view in which all are trusted.
func New(config Config) *Conduct {
	g := config.Graph
	return &Conduct{
		self:       config.Self,
		committee:  g.Committee(),
		depth:      g.Committee().Params().Depth,
		settings:   config.Settings,
		graph:      g,
		sequencer:  config.Sequencer,
		witness:    config.Witness,
		pace:       config.Pace,
		members:    make([]member, g.Committee().Size()),
		referenced: make([]dag.Round, g.Seats()),
		budget:     budget.New(config.Self, g, config.Settings),
	}
}

// Restored notes a block that has entered the DAG from the log.
func (c *Conduct) Restored(b *dag.Block) { c.budget.Added(b) }

// Added notes a block that has just entered the DAG.
func (c *Conduct) Added(now time.Time, b *dag.Block) {
	c.budget.Added(b)
	ref := b.Ref()
	m := &c.members[ref.Author]
	m.silent = false
	if ref.Round == c.graph.Latest(ref.Author) {
		m.arrivedAt = now
		m.delay = c.pace.Rounds.SinceQuorum(now, ref.Round)
	}
	c.stopAwaiting(now, ref)
}

package pace

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
)

// Pace holds the parts of this package. The engine tells them of events, and the other packages read them.
type Pace struct {
	Links    *Links
	Window   *Window
	Uplink   *Uplink
	Rounds   *Rounds
	Spacing  *Spacing
	Activity *Activity
	Syncer   *Syncer
	Signer   *Signer
	Rest     *Rest
}

// New returns the pace of validator self, which has measured nothing.
func New(self dag.Author, g *order.Graph, settings *tuning.Settings) Pace {
	c := g.Committee()
	links := NewLinks(c, self, settings)
	return Pace{
		Links:    links,
		Window:   NewWindow(c, self, settings),
		Uplink:   NewUplink(c, links, settings),
		Rounds:   &Rounds{graph: g},
		Spacing:  &Spacing{settings: settings, last: make([]roundAt, c.Overlap())},
		Activity: &Activity{settings: settings},
		Syncer:   &Syncer{settings: settings},
		Signer:   &Signer{settings: settings},
		Rest:     &Rest{settings: settings, overlap: c.Overlap()},
	}
}

// Room returns how many bytes of transactions the next own block should have.
func (p *Pace) Room() int { return min(p.Window.Room(), p.Uplink.Room()) }

// Start notes the start of the run.
func (p *Pace) Start(now time.Time) {
	p.Links.start = now
	p.Activity.restart(now)
}

// WasIdle notes that the validator has been idle until now, so that none of the measurements counts that time.
func (p *Pace) WasIdle(now time.Time) {
	p.Activity.restart(now)
	p.Spacing.pause()
	p.Rest.pause()
}

// Drafted notes an own block of round r.
func (p *Pace) Drafted(now time.Time, r dag.Round) {
	p.Rounds.drafted(now, r)
	p.Spacing.drafted(now, r)
}

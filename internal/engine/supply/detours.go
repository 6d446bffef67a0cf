package supply

import (
	"maps"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
	"github.com/odontoceti-bft/odontoceti/internal/engine/pace"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// Detours gets blocks around a link that is recovering from a lost packet. On long links that lose packets, some
// link is always recovering, and every round waits for it. No other block names the missing one yet, but a near
// peer probably has it. So when a round lasts too long, the validator asks its nearest peer for the missing blocks
// by round and author alone. Such a request is called a detour. Nothing depends on its being answered.
type Detours struct {
	Config
	askedAt time.Time
	// onTheirWay has, by peer, the blocks that it was sent as detours, and when.
	onTheirWay []map[wire.Position]time.Time
}

// NewDetours returns detours that have asked for nothing.
func NewDetours(config Config) *Detours {
	return &Detours{Config: config, onTheirWay: make([]map[wire.Position]time.Time, config.Graph.Committee().Size())}
}

// Advance returns the requests that are due.
func (d *Detours) Advance(now time.Time, wake *alarm.Alarm) []Send {
	committee, activity := d.Graph.Committee(), d.Pace.Activity
	roundTrip := d.Pace.Links.Least()
	signed := d.Witness.Newest(d.Self).Round
	caughtUp := signed >= committee.PreviousRound(d.Graph.Highest()) && signed <= d.Graph.Highest()
	keepsUp := caughtUp && !activity.Idle() && !activity.Stalled(now)
	if !keepsUp || roundTrip < d.Settings.Moment() || !d.Settings.Uses(tuning.Detours) {
		return nil
	}
	round := committee.PreviousRound(signed + 1)
	began := d.Pace.Spacing.DraftedAt(round)
	if began.IsZero() {
		began = activity.ProposedAt()
	}
	due := pace.Later(began.Add(tuning.DetourAfter(roundTrip)), d.askedAt.Add(tuning.DetourInterval(roundTrip)))
	if now.Before(due) {
		wake.Set(due)
		return nil
	}
	d.askedAt = now
	wake.Set(now.Add(tuning.DetourInterval(roundTrip)))
	return d.ask(round)
}

// ask asks the nearest peer for the absent blocks of a round, and the second nearest for that peer's own.
func (d *Detours) ask(round dag.Round) (requests []Send) {
	peers := d.Pace.Links.FarthestFirst()
	var ofNearest, ofOthers []dag.Ref
	for a := range dag.Author(d.Graph.Committee().Size()) {
		seen := d.Graph.Has(round, a) || d.Witness.Newest(a).Round >= round
		switch {
		case seen || a == d.Self || !d.Conduct.Wants(a):
		case a == peers[len(peers)-1]:
			ofNearest = append(ofNearest, dag.Ref{Round: round, Author: a})
		case len(ofOthers) < wire.MaxFetch:
			ofOthers = append(ofOthers, dag.Ref{Round: round, Author: a})
		}
	}
	if len(ofNearest) > 0 && len(peers) > 1 {
		requests = append(requests, Send{To: peers[len(peers)-2], Message: wire.Fetch{Refs: ofNearest}})
	}
	if len(ofOthers) > 0 {
		requests = append(requests, Send{To: peers[len(peers)-1], Message: wire.Fetch{Refs: ofOthers}})
	}
	return requests
}

// Find returns the block that a ref without a digest asks for, if it is worth sending. It is worth sending if the
// uplink has plenty of room, and the author's own copy is probably not about to reach the peer.
func (d *Detours) Find(now time.Time, ref dag.Ref) *dag.Vertex {
	blocks := d.Graph.At(ref.Round, ref.Author)
	if len(blocks) == 0 || !d.Pace.Uplink.TakesExtra(d.Graph.ShortSize(blocks[0])) {
		return nil
	}
	if ref.Round == d.Graph.Latest(ref.Author) && now.Sub(d.Conduct.ArrivedAt(ref.Author)) < d.Settings.Moment() {
		return nil
	}
	return blocks[0]
}

// Answer returns those of the blocks that a peer asks for which are not on their way to it, and
// notes that they now are. The peer asks on a timer, and would otherwise fill a slow link with repeats.
func (d *Detours) Answer(now time.Time, peer dag.Author, asked []wire.Position) (positions []wire.Position) {
	if d.onTheirWay[peer] == nil {
		d.onTheirWay[peer] = make(map[wire.Position]time.Time)
	}
	sent := d.onTheirWay[peer]
	for _, position := range asked {
		if _, repeat := sent[position]; !repeat && len(sent) < tuning.MostDetours*wire.MaxFetch {
			sent[position] = now
			positions = append(positions, position)
		}
	}
	return positions
}

// HearStatus notes a peer's status, whose echo shows what is no longer on its way.
func (d *Detours) HearStatus(from dag.Author) {
	echoed := d.Pace.Links.Echoed(from)
	maps.DeleteFunc(d.onTheirWay[from], func(_ wire.Position, at time.Time) bool { return at.Before(echoed) })
}

package ahead

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A Voucher makes tips for the peers that are behind. It keeps each in until the log is durable as
// far as it was when the tips were made, since a peer's block may come to depend on them.
type Voucher struct {
	Config
	kept     []Send   // oldest first
	answered []answer // by author
	durable  wire.Position
}

// A Send is tips for a peer.
type Send struct {
	To   dag.Author
	Tips wire.Tips
	end  wire.Position // of the log when they were made
}

// An answer is the last to a peer's request.
type answer struct {
	at  time.Time
	end wire.Position
}

// NewVoucher returns a voucher that has been asked nothing.
func NewVoucher(config Config) *Voucher {
	return &Voucher{Config: config, answered: make([]answer, config.Graph.Committee().Size())}
}

// HearRequest makes tips for every round that a peer may still sign and this validator has signed,
// in a log that ends at end. It reports whether it did, which it does only so often.
func (v *Voucher) HearRequest(now time.Time, from dag.Author, m wire.TipsRequest, end wire.Position) bool {
	last := &v.answered[from]
	if last.end > v.durable || now.Sub(last.at) < v.Settings.TipsInterval()/2 {
		return false
	}
	*last = answer{at: now, end: end}
	v.keep(from, v.tips(max(m.Round, v.floor()), v.Graph.Latest(v.Self)), end)
	return true
}

// Built makes tips for each peer that is behind, after an own block of round r has entered the DAG.
// The peer's block of that round then casts the same votes.
func (v *Voucher) Built(now time.Time, r dag.Round, end wire.Position) {
	behind := v.Conduct.BehindPeers(now)
	if len(behind) == 0 {
		return
	}
	tips := v.tips(r, r)
	for _, peer := range behind {
		v.keep(peer, tips, end)
	}
}

// Release returns the tips that may leave once the log is durable up to a position.
func (v *Voucher) Release(durable wire.Position) []Send {
	v.durable = durable
	count := 0
	for count < len(v.kept) && v.kept[count].end <= durable {
		count++
	}
	released := slices.Clone(v.kept[:count])
	v.kept = slices.Delete(v.kept, 0, count)
	return released
}

func (v *Voucher) keep(to dag.Author, tips wire.Tips, end wire.Position) {
	tips.Accepted = v.accepted(to)
	v.kept = append(v.kept, Send{To: to, Tips: tips, end: end})
}

// floor returns the lowest round that is worth a vote. That is the one to which this validator would
// skip itself, but near enough to the top that one answer reaches from there.
func (v *Voucher) floor() dag.Round {
	frontier := v.Graph.Frontier()
	nearTop := frontier - min(frontier, v.Graph.Laps(tuning.FilledRounds))
	return max(min(v.Sequencer.Cursor().Round, frontier), nearTop)
}

// accepted returns, by strand, the round up to which no block of a peer is needed.
func (v *Voucher) accepted(peer dag.Author) []dag.Round {
	strands := v.Graph.Committee().Overlap()
	rounds := slices.Repeat([]dag.Round{v.Graph.Horizon()}, int(strands))
	for top := range v.Graph.Tops(v.Graph.Latest(peer)) {
		if newest := v.Graph.Newest(peer, 0, top); newest != nil {
			rounds[top%strands] = newest.Round
		}
	}
	return rounds
}

// tips names the blocks on which those of the rounds from first to last can build.
func (v *Voucher) tips(first, last dag.Round) wire.Tips {
	committee := v.Graph.Committee()
	tips := wire.Tips{Floor: v.floor(), Time: v.Sequencer.Last().Time}
	for r := first; r <= last; r++ {
		for a := range dag.Author(committee.Size()) {
			for _, block := range v.Graph.At(committee.PreviousRound(r), a) {
				v.name(&tips, block)
			}
		}
	}
	slices.SortFunc(tips.Linked, dag.Ref.Compare)
	slices.SortFunc(tips.Held, dag.Ref.Compare)
	return tips
}

func (v *Voucher) name(tips *wire.Tips, block *dag.Vertex) {
	switch {
	case len(tips.Linked)+len(tips.Held) == wire.MaxItems:
	case v.Conduct.AnswersFor(block):
		tips.Linked = append(tips.Linked, block.Ref)
	case v.Conduct.Affords(block):
		tips.Held = append(tips.Held, block.Ref)
	}
}

package ahead

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A Voucher makes tips for the peers that are behind, but only while their votes are needed. Otherwise their links
// are better used for catching up. A peer's block may come to depend on the blocks that the tips name, so the
// Voucher holds tips back until those blocks are durable.
type Voucher struct {
	Config
	peers       []listener // by author
	neededUntil time.Time
	sends       []Send
}

// A listener is a peer that has asked for tips.
type listener struct {
	askedAt time.Time
	// next is the lowest round for which the peer has not been given tips since it last asked.
	next dag.Round
	// kept are the tips that have yet to leave, or nil. They were made when the log ended at end.
	kept *wire.Tips
	end  wire.Position
}

// A Send is tips for a peer.
type Send struct {
	To   dag.Author
	Tips wire.Tips
}

// NewVoucher returns a voucher that has been asked nothing.
func NewVoucher(config Config) *Voucher {
	return &Voucher{Config: config, peers: make([]listener, config.Graph.Committee().Size())}
}

// HearRequest notes a peer's request, unless it asks too often. Tips then begin anew from the round
// that it names, which makes up for any that were lost.
func (v *Voucher) HearRequest(now time.Time, from dag.Author, m wire.TipsRequest) {
	if peer := &v.peers[from]; now.Sub(peer.askedAt) >= v.Settings.TipsInterval()/2 {
		peer.askedAt = now
		peer.next = m.Round
	}
}

// Advance makes tips for the rounds that this validator has signed since it last made any. The log ends at end.
// Advance reports whether it made tips, in which case the log must be synced.
func (v *Voucher) Advance(now time.Time, end wire.Position) (made bool) {
	behind := v.Conduct.BehindPeers()
	if len(behind) > 0 && v.Conduct.LacksVotes(now) {
		v.neededUntil = now.Add(v.Settings.NeededFor())
	}
	if !now.Before(v.neededUntil) {
		return false
	}
	signed := v.Graph.Latest(v.Self)
	for _, a := range behind {
		peer := &v.peers[a]
		if peer.kept != nil || peer.next > signed {
			continue
		}
		tips := v.tips(v.firstRound(peer.next), signed)
		tips.Accepted = v.accepted(a)
		peer.kept = &tips
		peer.end = end
		peer.next = signed + 1
		made = true
	}
	return made
}

// Release returns the tips that may leave once the log is durable up to a position. They are valid until the next call.
func (v *Voucher) Release(durable wire.Position) []Send {
	clear(v.sends)
	v.sends = v.sends[:0]
	for a := range dag.Author(len(v.peers)) {
		if peer := &v.peers[a]; peer.kept != nil && peer.end <= durable {
			v.sends = append(v.sends, Send{To: a, Tips: *peer.kept})
			peer.kept = nil
		}
	}
	return v.sends
}

// floor returns the lowest round that is worth a vote. That is the round to which this validator would skip itself,
// but no further below the top of its DAG than one message of tips can cover.
func (v *Voucher) floor() dag.Round {
	return max(min(v.Sequencer.Cursor().Round, v.Graph.Frontier()), v.nearTop())
}

func (v *Voucher) nearTop() dag.Round {
	frontier := v.Graph.Frontier()
	return frontier - min(frontier, v.Graph.Laps(tuning.FilledRounds))
}

// firstRound returns the lowest round for which a peer gets tips, if it wants them from some round on. That may be
// below the floor. A vote that was shown to this validator alone can put its cursor ahead of the others', and the
// peer then goes by their floor, but may still need these tips to hear a weak quorum.
func (v *Voucher) firstRound(wanted dag.Round) dag.Round {
	if wanted < v.nearTop() {
		return v.floor()
	}
	return wanted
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
	slices.SortFunc(tips.BuiltOn, dag.Ref.Compare)
	slices.SortFunc(tips.Held, dag.Ref.Compare)
	return tips
}

func (v *Voucher) name(tips *wire.Tips, block *dag.Vertex) {
	switch {
	case len(tips.BuiltOn)+len(tips.Held) == wire.MaxItems:
	case v.Conduct.AnswersFor(block):
		tips.BuiltOn = append(tips.BuiltOn, block.Ref)
	case v.Conduct.Affords(block):
		tips.Held = append(tips.Held, block.Ref)
	}
}

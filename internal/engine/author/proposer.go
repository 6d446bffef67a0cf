package author

import (
	"fmt"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
)

// A Proposer chooses the round of the next own block, and keeps track of the draft until the signer has answered.
// Signing may take any time, or fail. The engine goes on deciding meanwhile, and afterwards skips to the cursor. So
// a validator with a slow signer leaves some rounds out.
type Proposer struct {
	self      dag.Author
	graph     *order.Graph
	sequencer *order.Sequencer
	witness   *order.Witness
	greetings *Greetings
	detached  *Detached

	draft draft
	// outrun is set if the others finished more than a round during the last signature.
	outrun bool
}

// A draft is the block that is with the signer.
type draft struct {
	round    dag.Round // 0 if it has none
	load     Load
	frontier dag.Round // when it was made
	void     bool      // it must not become a block
}

// NewProposer returns the proposer of validator self.
func NewProposer(self dag.Author, g *order.Graph, s *order.Sequencer, w *order.Witness, greetings *Greetings, d *Detached) *Proposer {
	return &Proposer{self: self, graph: g, sequencer: s, witness: w, greetings: greetings, detached: d}
}

// Signed returns the highest round that the own key is known to have signed.
func (p *Proposer) Signed() dag.Round { return p.witness.Newest(p.self).Round }

// MayDraft reports whether a quorum has answered this run, and the signer has no other draft.
func (p *Proposer) MayDraft() bool { return p.draft.round == 0 && p.greetings.Quorum() }

// Round returns the round of the next own block. Only rounds below the cursor are skipped, because from the cursor
// on a missing vote could keep a slot undecided.
func (p *Proposer) Round() dag.Round {
	signed := max(p.Signed(), p.graph.Latest(p.self)) // a checkpoint has own blocks without their signatures
	return max(signed+1, min(p.sequencer.Cursor().Round, p.graph.Frontier()))
}

// Fills reports whether the block of round r only supplies a missing vote in a past round. Such a block stays
// empty, since the next one follows at once and can take the transactions.
func (p *Proposer) Fills(r dag.Round) bool { return r < p.graph.Frontier() && !p.outrun }

// OwnParent returns the first parent of the block of round r. That is the latest own block of the strand that the
// peers can either get or do without, because it has passed the horizon.
func (p *Proposer) OwnParent(r dag.Round) dag.Ref {
	c := p.graph.Committee()
	detached := p.detached.newestOfStrand(r)
	if v := p.graph.Newest(p.self, detached.Round, c.PreviousRound(r)); v != nil {
		return v.Ref
	}
	if detached.Round > 0 {
		return detached
	}
	newest := p.witness.Newest(p.self)
	pruned := newest.Round > 0 && newest.Round <= p.graph.Horizon()
	if pruned && (r-newest.Round)%c.Overlap() == 0 {
		return newest.Ref(c)
	}
	return dag.Ref{Author: p.self}
}

// Drafted notes that the signer has a draft of round r with some load.
func (p *Proposer) Drafted(r dag.Round, load Load) {
	p.draft = draft{round: r, load: load, frontier: p.graph.Frontier()}
}

// Void keeps the draft that the signer has from becoming a block.
func (p *Proposer) Void() { p.draft.void = true }

// Finish notes the signer's answer. It returns the draft's load, and whether the block may be logged. A block that
// may not be logged has never left the process, so its round may be signed again, just as after a crash.
func (p *Proposer) Finish() (load Load, valid bool) {
	d := p.draft
	p.draft = draft{}
	p.outrun = p.graph.Frontier() > d.frontier+1
	return d.load, !d.void && d.round > p.graph.Horizon()
}

// Check returns the first invariant of signing that does not hold, or nil.
func (p *Proposer) Check() error {
	switch d := p.draft; {
	case d.round == 0:
		return nil
	case !p.greetings.Quorum():
		return fmt.Errorf("round %d is being signed before a quorum has answered", d.round)
	case !d.void && d.round <= p.Signed():
		return fmt.Errorf("round %d is being signed, and the key has signed round %d", d.round, p.Signed())
	}
	return nil
}

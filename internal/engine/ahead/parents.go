package ahead

import (
	"cmp"
	"slices"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
)

// A tally counts, for one block, the stake that has built on it and the stake that has it.
type tally struct {
	ref           dag.Ref
	builtOn, held dag.Stake
}

// Parents returns the parents for the own block of round r, or nil if the tips do not give a quorum yet. The first
// parent is own, unless the peers name a later own block.
//
// It waits for the tips of a weak quorum. Those include enough honest peers to name any leader for which all the
// honest have voted. It then chooses the blocks on which an honest peer has built, since every validator gets those
// anyway. The faulty can keep the honest from building on the same quorum, though. So a validator that is stuck
// completes the quorum with blocks that an honest peer merely has.
func (v *Voter) Parents(r dag.Round, own dag.Ref, stuck bool) []dag.Ref {
	previous := v.committee.PreviousRound(r)
	if v.askedAt.IsZero() || v.heard(previous) < v.committee.Weak() {
		return nil
	}
	chosen := make([]dag.Ref, len(v.peers)) // by author; of round 0 for none
	var stake dag.Stake
	if own.Round == previous {
		chosen[v.Self] = own
		stake = v.committee.Stake(v.Self)
	}
	for _, t := range v.tallies(previous) {
		needed := stuck && stake < v.committee.Quorum()
		vouched := order.HasHonest(v.committee, t.builtOn) || needed && order.HasHonest(v.committee, t.held)
		if vouched && chosen[t.ref.Author].Round == 0 {
			chosen[t.ref.Author] = t.ref
			stake += v.committee.Stake(t.ref.Author)
		}
	}
	if stake < v.committee.Quorum() {
		return nil
	}
	parents := []dag.Ref{cmp.Or(chosen[v.Self], own)}
	for _, ref := range chosen {
		if ref.Round > 0 && ref.Author != v.Self {
			parents = append(parents, ref)
		}
	}
	return parents
}

// heard returns the stake that has sent tips of round r.
func (v *Voter) heard(r dag.Round) (stake dag.Stake) {
	for a := range dag.Author(len(v.peers)) {
		if len(v.peers[a].of(r)) > 0 {
			stake += v.committee.Stake(a)
		}
	}
	return stake
}

// candidates returns blocks of round r in ascending order, among which are all those that enough peers have named.
// Such a block is in the tips of several peers, so the longest lists can be passed over. A faulty peer therefore
// causes no work by padding its list.
func (v *Voter) candidates(r dag.Round) (refs []dag.Ref) {
	lengths := make([]int, len(v.peers))
	for a := range v.peers {
		lengths[a] = len(v.peers[a].of(r))
	}
	longest := order.HonestlyReached(v.committee, lengths)
	for a := range v.peers {
		if lengths[a] > longest {
			continue
		}
		for _, tip := range v.peers[a].of(r) {
			refs = append(refs, tip.ref)
		}
	}
	slices.SortFunc(refs, dag.Ref.Compare)
	return slices.Compact(refs)
}

// tallies returns a tally for each candidate of round r. The blocks on which an honest peer has built come first,
// and then those that the most stake has.
func (v *Voter) tallies(r dag.Round) (tallies []tally) {
	for _, ref := range v.candidates(r) {
		t := tally{ref: ref}
		for a := range dag.Author(len(v.peers)) {
			tip, named := v.peers[a].find(ref)
			if named {
				t.held += v.committee.Stake(a)
			}
			if tip.builtOn {
				t.builtOn += v.committee.Stake(a)
			}
		}
		tallies = append(tallies, t)
	}
	surelyBuiltOn := func(t tally) dag.Stake {
		if order.HasHonest(v.committee, t.builtOn) {
			return t.builtOn
		}
		return 0
	}
	slices.SortFunc(tallies, func(a, b tally) int {
		return cmp.Or(cmp.Compare(surelyBuiltOn(b), surelyBuiltOn(a)), cmp.Compare(b.held, a.held), a.ref.Compare(b.ref))
	})
	return tallies
}

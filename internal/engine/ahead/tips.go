package ahead

import (
	"cmp"
	"slices"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// peerTips is all that one peer's tips have said. What an honest peer has said stays true, so tips that come twice
// or out of order do no harm.
type peerTips struct {
	floor    dag.Round
	time     dag.Time
	accepted []dag.Round // by strand; nil before any tips
	tips     []tip       // by ref
}

// A tip is a block that the peer has, and may have built on.
type tip struct {
	ref     dag.Ref
	builtOn bool
}

func (w *peerTips) hear(m wire.Tips) {
	w.floor = max(w.floor, m.Floor)
	w.time = max(w.time, m.Time)
	if w.accepted == nil {
		w.accepted = make([]dag.Round, len(m.Accepted))
	}
	for strand, r := range m.Accepted {
		w.accepted[strand] = max(w.accepted[strand], r)
	}
	for _, ref := range m.BuiltOn {
		w.tips = append(w.tips, tip{ref: ref, builtOn: true})
	}
	for _, ref := range m.Held {
		w.tips = append(w.tips, tip{ref: ref})
	}
	slices.SortFunc(w.tips, builtOnFirst)
	w.tips = slices.CompactFunc(w.tips, func(a, b tip) bool { return a.ref == b.ref })
}

// builtOnFirst orders tips by ref. Of two tips for one block, the one that says that the peer has built on it comes
// first.
func builtOnFirst(a, b tip) int {
	switch {
	case a.ref != b.ref || a.builtOn == b.builtOn:
		return a.ref.Compare(b.ref)
	case a.builtOn:
		return -1
	}
	return 1
}

// keepFrom forgets the tips below a round. If too many remain, it also forgets the highest, since they are needed
// last.
func (w *peerTips) keepFrom(r dag.Round) {
	w.tips = slices.Delete(w.tips, 0, w.firstOf(r))
	w.tips = w.tips[:min(len(w.tips), wire.MaxItems)]
}

func (w *peerTips) firstOf(r dag.Round) int {
	i, _ := slices.BinarySearchFunc(w.tips, r, func(t tip, r dag.Round) int { return cmp.Compare(t.ref.Round, r) })
	return i
}

// of returns the tips of round r.
func (w *peerTips) of(r dag.Round) []tip { return w.tips[w.firstOf(r):w.firstOf(r+1)] }

// find returns the tip that names a block, if there is one.
func (w *peerTips) find(ref dag.Ref) (tip, bool) {
	i, found := slices.BinarySearchFunc(w.tips, ref, func(t tip, ref dag.Ref) int { return t.ref.Compare(ref) })
	if !found {
		return tip{}, false
	}
	return w.tips[i], true
}

// reaches reports whether there is a tip of round r or above.
func (w *peerTips) reaches(r dag.Round) bool {
	return len(w.tips) > 0 && w.tips[len(w.tips)-1].ref.Round >= r
}

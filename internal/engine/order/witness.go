package order

import (
	"slices"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// A Witness keeps, past the horizon, proof of what each validator has signed: its
// highest block, which it needs if it loses its disk, and its latest equivocation.
type Witness struct {
	newest   []dag.Header       // by author; zero for none
	evidence []dag.Equivocation // by author; zero for none
}

// NewWitness returns a witness of n authors.
func NewWitness(n int) *Witness {
	return &Witness{newest: make([]dag.Header, n), evidence: make([]dag.Equivocation, n)}
}

// See notes a verified header.
func (w *Witness) See(h dag.Header) {
	if h.Round > w.newest[h.Author].Round {
		w.newest[h.Author] = h
	}
}

// Compare keeps two verified headers of one author if they prove an equivocation.
// It reports whether this is the first against the author.
func (w *Witness) Compare(a, b dag.Header) (first bool) {
	known := w.evidence[b.Author].First.Round
	if a.Round != b.Round || a.Body == b.Body || a.Round <= known {
		return false
	}
	w.evidence[b.Author] = dag.Equivocation{First: a, Second: b}
	return known == 0
}

// Shuns reports whether a has equivocated above the horizon. It does not last,
// since an honest validator that lost its disk may equivocate once.
func (w *Witness) Shuns(a dag.Author, horizon dag.Round) bool {
	return w.evidence[a].First.Round > horizon
}

// CompareWithTwins is Compare against every header that h could contradict.
func (w *Witness) CompareWithTwins(g *Graph, h dag.Header) (first bool) {
	first = w.Compare(w.newest[h.Author], h)
	for _, twin := range g.At(h.Round, h.Author) {
		first = w.Compare(g.entries[twin].header, h) || first
	}
	return first
}

// Newest returns the highest header seen of a, or zero.
func (w *Witness) Newest(a dag.Author) dag.Header { return w.newest[a] }

// Headers returns the highest header of each author that has one.
func (w *Witness) Headers() []dag.Header { return present(w.newest) }

// Equivocations returns the latest proof against each author that has one.
func (w *Witness) Equivocations() []dag.Equivocation { return present(w.evidence) }

func present[T comparable](byAuthor []T) []T {
	var none T
	return slices.DeleteFunc(slices.Clone(byAuthor), func(item T) bool { return item == none })
}

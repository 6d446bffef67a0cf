package order

import (
	"maps"
	"slices"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// A Witness keeps, past the horizon, proof of what each validator has signed: its
// highest block, which it needs if it loses its disk, and its latest equivocation.
type Witness struct {
	newest   []dag.Header       // by author; zero for none
	evidence []dag.Equivocation // by author; zero for none
	// searches has the seats with twins, by their first block.
	searches map[*dag.Vertex]*search
}

// A search looks for headers among the twins of one seat, and resumes where it
// stopped: any number of them may be known only from commits, and so have none.
type search struct {
	passed  int
	headers []dag.Header // at most two, since no header equals both
}

// NewWitness returns a witness of n authors.
func NewWitness(n int) *Witness {
	return &Witness{newest: make([]dag.Header, n), evidence: make([]dag.Equivocation, n), searches: make(map[*dag.Vertex]*search)}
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

// Bars reports whether a has equivocated above the horizon. It does not last,
// since an honest validator that lost its disk may equivocate.
func (w *Witness) Bars(a dag.Author, horizon dag.Round) bool {
	return w.evidence[a].First.Round > horizon
}

// CompareWithTwins is Compare against every header that h could contradict.
func (w *Witness) CompareWithTwins(g *Graph, h dag.Header) (first bool) {
	first = w.Compare(w.newest[h.Author], h)
	switch twins := g.At(h.Round, h.Author); {
	case len(twins) == 0, h.Round <= w.evidence[h.Author].First.Round:
	case len(twins) == 1:
		first = w.Compare(g.entries[twins[0]].header, h)
	default:
		for _, other := range w.firstHeaders(g, twins) {
			first = w.Compare(other, h) || first
		}
	}
	return first
}

// firstHeaders returns the first two headers that g has of the twins of a seat.
func (w *Witness) firstHeaders(g *Graph, twins []*dag.Vertex) []dag.Header {
	s := w.searches[twins[0]]
	if s == nil {
		maps.DeleteFunc(w.searches, func(v *dag.Vertex, _ *search) bool { return v.Round <= g.Horizon() })
		s = new(search)
		w.searches[twins[0]] = s
	}
	for ; s.passed < len(twins) && len(s.headers) < 2; s.passed++ {
		if h := g.entries[twins[s.passed]].header; h.Round > 0 {
			s.headers = append(s.headers, h)
		}
	}
	return s.headers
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

package order

import (
	"maps"
	"slices"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// A Witness keeps proof of what each validator has signed, even after the blocks have passed the horizon. It keeps
// the header of each validator's highest block, which that validator needs if it loses its disk. It also keeps the
// latest evidence of equivocation against each validator.
type Witness struct {
	graph    *Graph
	newest   []dag.Header       // by author; zero for none
	highest  dag.Round          // the highest round in newest
	evidence []dag.Equivocation // by author; zero for none
	// equivocatedIn repeats the round of each piece of evidence. These rounds are read for all validators at once,
	// many times in each round, so they lie side by side in memory.
	equivocatedIn []dag.Round
	// searches has one search for each set of twins, under the first block of the set.
	searches map[*dag.Vertex]*search
}

// A search looks for headers among the twins of one round and author. Any number of the twins may be known only
// from commits, and so have no header. The search therefore resumes where it last stopped.
type search struct {
	next    int
	headers []dag.Header // at most two, since any other header differs from one of them
}

// A Finding is new evidence that an author has equivocated. The zero value is none.
type Finding struct {
	Author dag.Author
	// Round is where it equivocated, and Before the round of the evidence that this replaces, or 0.
	Round, Before dag.Round
}

// IsFirst reports whether f is the first evidence against its author.
func (f Finding) IsFirst() bool { return f.Round > 0 && f.Before == 0 }

// NewWitness returns a witness that has seen nothing.
func NewWitness(g *Graph) *Witness {
	size := g.Committee().Size()
	return &Witness{
		graph:         g,
		newest:        make([]dag.Header, size),
		evidence:      make([]dag.Equivocation, size),
		equivocatedIn: make([]dag.Round, size),
		searches:      make(map[*dag.Vertex]*search),
	}
}

// See notes a verified header.
func (w *Witness) See(h dag.Header) {
	if h.Round > w.newest[h.Author].Round {
		w.newest[h.Author] = h
	}
	w.highest = max(w.highest, h.Round)
}

// Highest returns the highest round of any header seen, which a faulty author may have made up.
func (w *Witness) Highest() dag.Round { return w.highest }

// Compare keeps two verified headers of one author if they prove a later equivocation than is known.
func (w *Witness) Compare(a, b dag.Header) Finding {
	known := w.EquivocatedIn(b.Author)
	if a.Round != b.Round || a.Body == b.Body || a.Round <= known {
		return Finding{}
	}
	w.evidence[b.Author] = dag.Equivocation{First: a, Second: b}
	w.equivocatedIn[b.Author] = b.Round
	return Finding{Author: b.Author, Round: b.Round, Before: known}
}

// CompareWithTwins is Compare against every header that h could contradict.
func (w *Witness) CompareWithTwins(h dag.Header) Finding {
	found := w.Compare(w.newest[h.Author], h)
	twins := w.graph.At(h.Round, h.Author)
	if len(twins) == 0 || h.Round <= w.EquivocatedIn(h.Author) {
		return found
	}
	if len(twins) == 1 {
		return w.Compare(w.graph.entries[twins[0]].header, h)
	}
	for _, other := range w.firstHeaders(twins) {
		found = w.Compare(other, h)
		if found.Round > 0 {
			break
		}
	}
	return found
}

// firstHeaders returns the first two headers that the graph has of some twins.
func (w *Witness) firstHeaders(twins []*dag.Vertex) []dag.Header {
	s := w.searches[twins[0]]
	if s == nil {
		maps.DeleteFunc(w.searches, func(v *dag.Vertex, _ *search) bool { return v.Round <= w.graph.Horizon() })
		s = new(search)
		w.searches[twins[0]] = s
	}
	for ; s.next < len(twins) && len(s.headers) < 2; s.next++ {
		if h := w.graph.entries[twins[s.next]].header; h.Round > 0 {
			s.headers = append(s.headers, h)
		}
	}
	return s.headers
}

// EquivocatedIn returns the round of the latest evidence against a, or 0.
func (w *Witness) EquivocatedIn(a dag.Author) dag.Round { return w.equivocatedIn[a] }

// Newest returns the highest header seen of a, or zero.
func (w *Witness) Newest(a dag.Author) dag.Header { return w.newest[a] }

// Headers returns the highest header of each author that has one.
func (w *Witness) Headers() []dag.Header {
	return slices.DeleteFunc(slices.Clone(w.newest), func(h dag.Header) bool { return h.Round == 0 })
}

// Equivocations returns the latest proof against each author that has one.
func (w *Witness) Equivocations() []dag.Equivocation {
	proofs := []dag.Equivocation{}
	for a := range dag.Author(len(w.evidence)) {
		if w.equivocatedIn[a] > 0 {
			proofs = append(proofs, w.evidence[a])
		}
	}
	return proofs
}

package committer_test

import (
	"fmt"
	"iter"
	"slices"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
)

// A seating says which members of a committee equivocate, and who leads the slot.
type seating struct {
	dagtest.Cast
	faulty []bool // by author
	leader dag.Author
	// asymmetric turns the symmetry off, so that no two members are alike.
	asymmetric bool
}

// seatings returns every way, up to symmetry, to choose a leader and a set of
// equivocators for which wanted holds.
func seatings(cast dagtest.Cast, wanted func(seating) bool) []seating {
	type role struct{ faulty, leads bool }
	roles := []role{{true, true}, {true, false}, {false, true}, {false, false}}
	sameStake := func(a dag.Author) bool { return cast.Stake(a) == cast.Stake(a-1) }

	var found []seating
	for chosen := range choices(slices.Repeat([][]role{roles}, cast.Size()), sameStake) {
		s := seating{Cast: cast}
		leaders := 0
		for a, role := range chosen {
			s.faulty = append(s.faulty, role.faulty)
			if role.leads {
				s.leader = dag.Author(a)
				leaders++
			}
		}
		if leaders == 1 && wanted(s) {
			found = append(found, s)
		}
	}
	return found
}

// fillsBudget reports whether the equivocators are within the budget, and no further
// member would be. Fewer need no check, since an equivocator may also act honestly.
func fillsBudget(s seating) bool {
	if s.faultyStake() > s.Budget().Byzantine {
		return false
	}
	for a := range s.members() {
		if !s.faulty[a] && s.faultyStake()+s.Stake(a) <= s.Budget().Byzantine {
			return false
		}
	}
	return true
}

// oneTooMany reports whether the equivocators exceed the budget, and without any one
// of them would not.
func oneTooMany(s seating) bool {
	for a := range s.members() {
		if s.faulty[a] && s.faultyStake()-s.Stake(a) > s.Budget().Byzantine {
			return false
		}
	}
	return s.faultyStake() > s.Budget().Byzantine
}

func (s seating) members() dag.Author { return dag.Author(s.Size()) }

func (s seating) faultyStake() (stake dag.Stake) {
	for a := range s.members() {
		if s.faulty[a] {
			stake += s.Stake(a)
		}
	}
	return stake
}

// canBlame reports whether a block can have a quorum of parents without the leader's.
func (s seating) canBlame() bool { return s.TotalStake()-s.Stake(s.leader) >= s.Quorum() }

// alike reports whether a and b can trade places. Such members sit next to each other.
func (s seating) alike(a, b dag.Author) bool {
	if a == b {
		return true
	}
	if s.asymmetric || a == s.leader || b == s.leader {
		return false
	}
	return s.Stake(a) == s.Stake(b) && s.faulty[a] == s.faulty[b]
}

func (s seating) likePrevious(a dag.Author) bool { return s.alike(a, a-1) }

// classes yields the first member and the size of each run of members that are alike.
func (s seating) classes() iter.Seq2[dag.Author, int] {
	return func(yield func(dag.Author, int) bool) {
		first := dag.Author(0)
		for next := dag.Author(1); next <= s.members(); next++ {
			if next < s.members() && s.likePrevious(next) {
				continue
			}
			if !yield(first, int(next-first)) {
				return
			}
			first = next
		}
	}
}

func (s seating) String() string {
	var faulty []dag.Author
	for a := range s.members() {
		if s.faulty[a] {
			faulty = append(faulty, a)
		}
	}
	return fmt.Sprintf("faulty %v leader %d", faulty, s.leader)
}

// choices yields every way to give each member one of its options. A member that is
// like the previous one has the same options, and never takes an earlier one than it, so
// of the ways that differ by a trade of places exactly one appears. The slice is reused.
func choices[T any](options [][]T, likePrevious func(dag.Author) bool) iter.Seq[[]T] {
	return func(yield func([]T) bool) {
		chosen := make([]T, len(options))
		var choose func(a dag.Author, previous int) bool
		choose = func(a dag.Author, previous int) bool {
			if int(a) == len(options) {
				return yield(chosen)
			}
			first := 0
			if a > 0 && likePrevious(a) {
				first = previous
			}
			for i := first; i < len(options[a]); i++ {
				chosen[a] = options[a][i]
				if !choose(a+1, i) {
					return false
				}
			}
			return true
		}
		choose(0, 0)
	}
}

// sequences returns every list of at most limit items, with repeats, shortest first.
func sequences[T any](items []T, limit int) [][]T {
	lists := [][]T{nil}
	for i := 0; i < len(lists) && len(lists[i]) < limit; i++ {
		for _, item := range items {
			lists = append(lists, append(slices.Clone(lists[i]), item))
		}
	}
	return lists
}

package committer_test

import "github.com/odontoceti-bft/odontoceti/dag"

// A census is the number of cases of one seating. This file works it out by formula,
// without listing any, so that the lists cannot shrink unnoticed.
type census struct{ worlds, directViews, anchoredViews int }

func (st *stage) census() census {
	c := census{worlds: 1}
	for first, size := range st.classes() {
		if !st.faulty[first] {
			c.worlds *= multisets(st.countVotes(first, st.leaderTwins), size)
		}
	}
	orders := 1 // of so many of the leader's blocks
	for held := 0; held <= st.leaderTwins; held++ {
		c.directViews += orders * 2 * st.countDeals(held)
		c.anchoredViews += orders * (st.countAnchored(held, false) + st.countAnchored(held, true))
		orders *= st.leaderTwins - held
	}
	return c
}

// multisets returns the number of ways for members that are alike to each take one of
// some options: options+members−1 choose members.
func multisets(options, members int) int {
	ways := 1
	for i := range members {
		ways = ways * (options + i) / (i + 1)
	}
	return ways
}

func power(base, exponent int) int {
	product := 1
	for range exponent {
		product *= base
	}
	return product
}

// countVotes returns the number of votes open to a, in a view with so many of the leader's blocks.
func (st *stage) countVotes(a dag.Author, held int) int {
	switch {
	case st.Stake(st.leader) > st.Budget().Byzantine+st.Budget().Crash:
		return held
	case a == st.leader, st.oneBlame:
		return held + 1
	}
	return held + 2
}

// countHands returns the number of a's hands with no ballot in the history, with exactly
// one, and with one or more. Of k votes and length n there are kⁿ, n·kⁿ and (2ⁿ−1)·kⁿ.
func (st *stage) countHands(a dag.Author, held int) (none, one, some int) {
	longest := 1
	if st.faulty[a] && (a == st.leader || !st.faulty[st.leader] || !st.plainAccomplices) {
		longest = st.voterTwins
	}
	for n := 0; n <= longest; n++ {
		lists := power(st.countVotes(a, held), n)
		none += lists
		one += n * lists
		some += (power(2, n) - 1) * lists
	}
	return none, one, some
}

func (st *stage) countDeals(held int) int {
	deals := 1
	for first, size := range st.classes() {
		hands, _, _ := st.countHands(first, held)
		deals *= multisets(hands, size)
	}
	return deals
}

// countAnchored multiplies a polynomial for each class, in which the exponent is the
// stake in the history, and sums the coefficients from a quorum up.
func (st *stage) countAnchored(held int, far bool) (views int) {
	product := map[dag.Stake]int{0: 1}
	for first, size := range st.classes() {
		outside, inside, some := st.countHands(first, held)
		if far {
			inside = some
		}
		if first == st.leader {
			outside *= 1 + held // the stray link
		}
		next := make(map[dag.Stake]int)
		for stake, ways := range product {
			for in := 0; in <= size; in++ {
				next[stake+dag.Stake(in)*st.Stake(first)] += ways * multisets(inside, in) * multisets(outside, size-in)
			}
		}
		product = next
	}
	for stake, ways := range product {
		if stake >= st.Quorum() {
			views += ways
		}
	}
	return views
}

package committer_test

import (
	"iter"
	"slices"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// bounds make the views finite. README.md argues that leastBounds loses nothing.
type bounds struct {
	leaderTwins int // the blocks that a faulty leader signs for the slot
	voterTwins  int // the ballots of each equivocator in one view
	// oneBlame leaves out noLink, so that all blame is by an older link.
	oneBlame bool
	// plainAccomplices gives only one ballot to each equivocator beside a faulty leader.
	plainAccomplices bool
}

func leastBounds() bounds { return bounds{leaderTwins: 2, voterTwins: 1, oneBlame: true} }

// usualBounds also lets a voter have twins within one view.
func usualBounds() bounds {
	return bounds{leaderTwins: 2, voterTwins: 2, oneBlame: true, plainAccomplices: true}
}

func (st *stage) allTwins() (twins []vote) {
	for i := range st.twins {
		twins = append(twins, firstTwin+vote(i))
	}
	return twins
}

// twinOrders returns every choice of the leader's blocks in every order, shortest first.
func (st *stage) twinOrders() [][]vote {
	return slices.DeleteFunc(sequences(st.allTwins(), len(st.twins)), func(order []vote) bool {
		distinct := slices.Compact(slices.Sorted(slices.Values(order)))
		return len(distinct) < len(order)
	})
}

// ballots returns those that a can validly sign, given these blocks of the leader.
func (st *stage) ballots(a dag.Author, twins []vote, inHistory bool) (ballots []ballot) {
	for _, twin := range twins {
		ballots = append(ballots, ballot{twin, inHistory})
	}
	if !st.canBlame() {
		return ballots
	}
	ballots = append(ballots, ballot{olderLink, inHistory})
	// Every block links one of its own author.
	if a != st.leader && !st.oneBlame {
		ballots = append(ballots, ballot{noLink, inHistory})
	}
	return ballots
}

func (st *stage) largestHand(a dag.Author) int {
	accomplice := st.faulty[st.leader] && a != st.leader
	if !st.faulty[a] || accomplice && st.plainAccomplices {
		return 1
	}
	return st.voterTwins
}

// deals yields every way to give each member a hand.
func (st *stage) deals(twins []vote, inHistory bool) iter.Seq[[]hand] {
	options := make([][]hand, st.Size())
	for a := range st.members() {
		options[a] = sequences(st.ballots(a, twins, inHistory), st.largestHand(a))
	}
	return choices(options, st.likePrevious)
}

// directViews yields every view that ends with the voting round.
func (st *stage) directViews(yield func(view) bool) {
	for _, twins := range st.twinOrders() {
		for hands := range st.deals(twins, false) {
			for _, late := range []bool{false, true} {
				if !yield(view{twins: twins, hands: hands, twinsLate: late}) {
					return
				}
			}
		}
	}
}

// anchoredViews yields every anchor in every view that has it. The views of one anchor
// come together, and the first has nothing but the anchor's history.
func (st *stage) anchoredViews(yield func(view) bool) {
	orders := st.twinOrders()
	for history := range st.deals(st.allTwins(), true) {
		for _, route := range st.routes(history) {
			above := st.blocksAbove(history, route)
			for _, twins := range orders {
				if !covers(twins, history, route) {
					continue
				}
				for hands := range st.extensions(history, twins) {
					if !yield(view{twins: twins, hands: hands, above: above}) {
						return
					}
				}
			}
		}
	}
}

// routes returns the ways for an anchor to reach history. There are none without a quorum.
func (st *stage) routes(history []hand) (routes []route) {
	var stake dag.Stake
	hasTwins := false
	for a, hand := range history {
		if len(hand) > 0 {
			stake += st.Stake(dag.Author(a))
		}
		hasTwins = hasTwins || len(hand) > 1
	}
	if stake < st.Quorum() {
		return nil
	}
	strays := []vote{noLink}
	if len(history[st.leader]) == 0 {
		strays = append(strays, st.allTwins()...)
	}
	for _, stray := range strays {
		if !hasTwins {
			routes = append(routes, route{stray: stray})
		}
		routes = append(routes, route{far: true, stray: stray})
	}
	return routes
}

// covers reports whether twins has every block of the leader that the anchor reaches.
func covers(twins []vote, history []hand, r route) bool {
	lacks := func(v vote) bool { return v.supports() && !slices.Contains(twins, v) }
	for _, hand := range history {
		for _, b := range hand {
			if lacks(b.vote) {
				return false
			}
		}
	}
	return !lacks(r.stray)
}

// extensions yields every way to add ballots that are outside the history, beginning with none.
func (st *stage) extensions(history []hand, twins []vote) iter.Seq[[]hand] {
	options := make([][]hand, st.Size())
	for a := range st.members() {
		options[a] = insertions(history[a], st.ballots(a, twins, false), st.largestHand(a))
	}
	return choices(options, func(a dag.Author) bool {
		return st.likePrevious(a) && slices.Equal(history[a], history[a-1])
	})
}

// insertions returns every hand of at most limit ballots that is kept with some of
// extra put in anywhere. The first is kept itself.
func insertions(kept hand, extra []ballot, limit int) []hand {
	if len(kept) == limit {
		return []hand{kept}
	}
	var hands []hand
	startWith := func(first ballot, rest hand) {
		for _, tail := range insertions(rest, extra, limit-1) {
			hands = append(hands, append(hand{first}, tail...))
		}
	}
	if len(kept) == 0 {
		hands = append(hands, nil)
	} else {
		startWith(kept[0], kept[1:])
	}
	for _, b := range extra {
		startWith(b, kept)
	}
	return hands
}

// honestVotes has a vote for each member, and absent for the equivocators.
type honestVotes string

func (st *stage) honestVotes(hands []hand) honestVotes {
	votes := make([]byte, len(hands))
	for a, hand := range hands {
		votes[a] = byte(absent)
		if !st.faulty[a] && len(hand) > 0 {
			votes[a] = byte(hand[0].vote)
		}
	}
	return honestVotes(votes)
}

// worlds returns every way for all honest members to vote. That is all that two
// views must have in common, since in each world the equivocators sign every ballot.
func (st *stage) worlds() (worlds []honestVotes) {
	options := make([][]hand, st.Size())
	for a := range st.members() {
		if st.faulty[a] {
			options[a] = []hand{nil}
			continue
		}
		for _, b := range st.ballots(a, st.allTwins(), false) {
			options[a] = append(options[a], hand{b})
		}
	}
	for hands := range choices(options, st.likePrevious) {
		worlds = append(worlds, st.honestVotes(hands))
	}
	return worlds
}

// arisesIn reports whether world has the votes seen, if members that are alike may trade places.
func (st *stage) arisesIn(world, seen honestVotes) bool {
	count := func(votes honestVotes, v byte) (n int) {
		for i := range len(votes) {
			if votes[i] == v {
				n++
			}
		}
		return n
	}
	for first, size := range st.classes() {
		all := world[first:][:size]
		held := seen[first:][:size]
		for _, v := range []byte(held) {
			if vote(v) != absent && count(held, v) > count(all, v) {
				return false
			}
		}
	}
	return true
}

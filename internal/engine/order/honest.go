package order

import (
	"cmp"
	"slices"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// SpareStake returns the most stake that a quorum can do without.
func SpareStake(c *dag.Committee) dag.Stake { return c.TotalStake() - c.Quorum() }

// HasHonest reports whether validators with some stake must include one that is honest and has not crashed.
func HasHonest(c *dag.Committee, stake dag.Stake) bool { return stake > SpareStake(c) }

// HonestlyReached takes a value for each author, and returns the highest value that an honest validator must have
// reached. With six equal validators, that is the second highest. The faulty cannot raise the result beyond the
// highest honest value.
func HonestlyReached[V cmp.Ordered](c *dag.Committee, byAuthor []V) (reached V) {
	highestFirst := make([]dag.Author, len(byAuthor))
	for a := range highestFirst {
		highestFirst[a] = dag.Author(a)
	}
	slices.SortFunc(highestFirst, func(a, b dag.Author) int { return cmp.Compare(byAuthor[b], byAuthor[a]) })
	var stake dag.Stake
	for _, a := range highestFirst {
		reached = byAuthor[a]
		stake += c.Stake(a)
		if HasHonest(c, stake) {
			break
		}
	}
	return reached
}

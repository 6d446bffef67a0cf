// Package dagtest makes committees and DAGs for tests and simulations. Its keys
// are public knowledge.
package dagtest

import (
	"crypto/ed25519"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A Cast is a committee with all its private keys.
type Cast struct {
	*dag.Committee
	Keys []crypto.Signer
}

// Key returns the i-th well-known key.
func Key(i int) (crypto.Signer, crypto.PublicKey) {
	seed := crypto.Hash("test key", fmt.Append(nil, i))
	key := ed25519.NewKeyFromSeed(seed[:])
	return key, crypto.PublicKey(key[ed25519.SeedSize:])
}

// NewCast returns a committee with the given stakes.
func NewCast(stakes []dag.Stake, params dag.Params) (Cast, error) {
	var cast Cast
	members := make([]dag.Member, len(stakes))
	for i, stake := range stakes {
		key, public := Key(i)
		cast.Keys = append(cast.Keys, key)
		members[i] = dag.Member{Key: public, Stake: stake}
	}
	var err error
	cast.Committee, err = dag.NewCommittee(members, params)
	return cast, err
}

// Stakes returns n equal stakes.
func Stakes(n int) []dag.Stake { return slices.Repeat([]dag.Stake{1}, n) }

// Equal returns a committee of n equal members. It panics on bad params.
func Equal(n int, params dag.Params) Cast { return must(NewCast(Stakes(n), params)) }

// Sign signs a draft. It panics if the draft is invalid.
func (c Cast) Sign(d dag.Draft) *dag.Block { return must(d.Sign(c.Committee, c.Keys[d.Author])) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// Genesis returns the blocks of round 0.
func (c Cast) Genesis() []dag.Ref {
	refs := make([]dag.Ref, c.Size())
	for a := range refs {
		refs[a].Author = dag.Author(a)
	}
	return refs
}

// Block returns the block of author a that links parents, all of one round. If
// none of them is by a, it links a's genesis too.
func (c Cast) Block(a dag.Author, parents []dag.Ref, txs ...[]byte) *dag.Block {
	return c.Sign(Draft(a, parents, txs...))
}

// Draft is [Cast.Block] before signing.
func Draft(a dag.Author, parents []dag.Ref, txs ...[]byte) dag.Draft {
	d := dag.Draft{Author: a, Round: parents[0].Round + 1, Parents: []dag.Ref{{Author: a}}, Transactions: txs}
	for _, p := range parents {
		if p.Author == a {
			d.Parents[0] = p
		} else {
			d.Parents = append(d.Parents, p)
		}
	}
	return d
}

// Round returns a block of every member, each linking all of parents.
func (c Cast) Round(parents []dag.Ref) []*dag.Block {
	blocks := make([]*dag.Block, c.Size())
	for a := range blocks {
		blocks[a] = c.Block(dag.Author(a), parents)
	}
	return blocks
}

// Refs returns the names of blocks.
func Refs(blocks []*dag.Block) []dag.Ref {
	refs := make([]dag.Ref, len(blocks))
	for i, b := range blocks {
		refs[i] = b.Ref()
	}
	return refs
}

// Random returns rounds of blocks, parents first. Each links a random quorum and
// names random members late, and as much stake as is tolerated equivocates.
func (c Cast) Random(rng *rand.Rand, rounds int) []*dag.Block {
	genesis := make([][]dag.Ref, c.Size())
	copies := make([]int, c.Size())
	spare := c.Budget().Byzantine
	for _, a := range rng.Perm(c.Size()) {
		genesis[a] = []dag.Ref{{Author: dag.Author(a)}}
		copies[a] = 1
		if stake := c.Stake(dag.Author(a)); stake <= spare {
			spare -= stake
			copies[a] = 2
		}
	}
	var blocks []*dag.Block
	strands := slices.Repeat([][][]dag.Ref{genesis}, int(c.Overlap()))
	for i := range rounds {
		previous := strands[i%len(strands)]
		next := make([][]dag.Ref, c.Size())
		shunned := rng.IntN(c.Size())
		for a := range next {
			for twin := range copies[a] {
				d := Draft(dag.Author(a), c.randomQuorum(rng, previous, shunned), []byte{byte(twin)})
				d.Round = dag.Round(i + 1)
				d.Time = dag.Time(rng.IntN(1000))
				for late := range dag.Author(c.Size()) {
					if rng.IntN(2) == 0 {
						d.Late = append(d.Late, late)
					}
				}
				b := c.Sign(d)
				blocks = append(blocks, b)
				next[a] = append(next[a], b.Ref())
			}
		}
		strands[i%len(strands)] = next
	}
	return blocks
}

// randomQuorum leaves out shunned more often than others, which splits its votes.
func (c Cast) randomQuorum(rng *rand.Rand, round [][]dag.Ref, shunned int) (parents []dag.Ref) {
	order := rng.Perm(c.Size())
	if rng.IntN(2) == 0 {
		order = append(slices.DeleteFunc(order, func(a int) bool { return a == shunned }), shunned)
	}
	var stake dag.Stake
	for _, a := range order {
		if stake < c.Quorum() || rng.IntN(3) == 0 {
			parents = append(parents, round[a][rng.IntN(len(round[a]))])
			stake += c.Stake(dag.Author(a))
		}
	}
	return parents
}

// Shuffle returns blocks in a random order in which parents come first.
func Shuffle(rng *rand.Rand, blocks []*dag.Block) []*dag.Block {
	rest := slices.Clone(blocks)
	placed := make(map[dag.Ref]bool)
	var order []*dag.Block
	for len(rest) > 0 {
		i := rng.IntN(len(rest))
		b := rest[i]
		if !slices.ContainsFunc(b.Parents(), func(p dag.Ref) bool { return p.Round > 0 && !placed[p] }) {
			placed[b.Ref()] = true
			order = append(order, b)
			rest = slices.Delete(rest, i, i+1)
		}
	}
	return order
}

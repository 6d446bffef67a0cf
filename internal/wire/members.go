package wire

import (
	"errors"
	"iter"
	"math/bits"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// Members is a set of a committee's validators. Author a is bit a mod 8 of byte a/8, and those bytes are also the set's
// encoding.
type Members []byte

// NoMembers returns the empty set.
func NoMembers(c *dag.Committee) Members { return make(Members, (c.Size()+7)/8) }

// Add adds a validator to the set.
func (m Members) Add(a dag.Author) { m[a/8] |= 1 << (a % 8) }

// Has reports whether a validator is in the set.
func (m Members) Has(a dag.Author) bool { return m[a/8]&(1<<(a%8)) != 0 }

// Len returns how many validators are in the set.
func (m Members) Len() (count int) {
	for _, b := range m {
		count += bits.OnesCount8(b)
	}
	return count
}

// All yields the validators in the set, ascending.
func (m Members) All() iter.Seq[dag.Author] {
	return func(yield func(dag.Author) bool) {
		for i, b := range m {
			for ; b != 0; b &= b - 1 {
				if !yield(dag.Author(8*i + bits.TrailingZeros8(b))) {
					return
				}
			}
		}
	}
}

// members reads a set of validators. It returns the empty set once the reader has failed.
func (r reader) members(c *dag.Committee) Members {
	size := c.Size()
	m := Members(r.Raw((size + 7) / 8))
	if r.Err() == nil && size%8 != 0 && m[len(m)-1]>>(size%8) != 0 {
		r.Fail(errors.New("a set names an author that is no member"))
	}
	if r.Err() != nil {
		return NoMembers(c)
	}
	return m
}

package dag

import "github.com/odontoceti-bft/odontoceti/crypto"

// A crowd holds a set of twins, which are the blocks that one author has signed for one round. The author chooses
// how many there are, so no operation may go through them all.
type crowd struct {
	// blocks are in order of arrival, and places has the index of each.
	blocks []*Vertex
	places map[crypto.Digest]int
	// supported is the earliest twin that has a quorum of support, or nil.
	supported *Vertex

	// An author's stake counts once for each vote, however many of its twins cast that vote. The fields below
	// record the votes that have been counted. They follow [Vertex.Vote], by which a twin that has been delivered
	// supports no block of any leader.

	// backers counts, for each block of the previous round, the undelivered twins that support it.
	backers map[*Vertex]int
	// blamed tells, for each leader, whether a twin has blamed it.
	blamed []bool
	// delivered is set once any twin is delivered. That stands for blame of every leader.
	delivered bool
}

// newCrowd adds a crowd to l when the block first gets its first twin. The votes of first have already been
// counted.
func (d *DAG) newCrowd(l *layer, first *Vertex) *crowd {
	c := &crowd{places: make(map[crypto.Digest]int), backers: make(map[*Vertex]int), blamed: make([]bool, len(l.first))}
	c.join(first)
	if first.support >= d.committee.quorum {
		c.elect(first)
	}
	for leader := range Author(len(l.first)) {
		if choice, supports := first.Vote(leader); !supports {
			c.blame(leader)
		} else if block := d.Get(choice); block != nil {
			c.back(block)
		}
	}
	if l.crowds == nil {
		l.crowds = make(map[Author]*crowd)
	}
	l.crowds[first.Author] = c
	return c
}

// get returns the twin with a digest, or nil.
func (c *crowd) get(digest crypto.Digest) *Vertex {
	if i, found := c.places[digest]; found {
		return c.blocks[i]
	}
	return nil
}

// join notes the next twin, but not its votes.
func (c *crowd) join(v *Vertex) {
	c.places[v.Digest] = len(c.blocks)
	c.blocks = append(c.blocks, v)
	if v.Delivered {
		c.delivered = true
	}
}

// elect notes a twin that has a quorum of support.
func (c *crowd) elect(v *Vertex) {
	if c.supported == nil || c.places[v.Digest] < c.places[c.supported.Digest] {
		c.supported = v
	}
}

// back notes a twin's support for block, and reports whether it counts.
func (c *crowd) back(block *Vertex) bool {
	c.backers[block]++
	return c.backers[block] == 1
}

// blame notes a twin's blame of leader, and reports whether it counts.
func (c *crowd) blame(leader Author) bool {
	counts := !c.delivered && !c.blamed[leader]
	c.blamed[leader] = true
	return counts
}

// retire notes that the twin v is being delivered, and so is about to lose its parents. The stake that it has added
// to their support stays counted.
func (c *crowd) retire(d *DAG, v *Vertex) {
	c.delivered = true
	for _, parent := range v.Parents {
		if block := d.Get(parent); block != nil && parent.Round == v.previous() {
			c.backers[block]--
		}
	}
}

package dag

import "github.com/odontoceti-bft/odontoceti/crypto"

// A crowd indexes the twins of one seat. Their author chooses how many there are,
// so nothing may go through them all.
type crowd struct {
	places    map[crypto.Digest]int // in the seat's blocks
	supported *Vertex               // the earliest with a quorum of support

	// The votes that a further twin does not cast again. They follow [Vertex.Vote],
	// by which a delivered twin supports no block of any leader.
	backers   map[*Vertex]int // by block of the previous round: the undelivered twins that support it
	blamed    []bool          // by leader
	delivered bool            // some twin is, which stands for blame of every leader
}

// newCrowd gives l the crowd of a block that was alone, and whose votes are counted.
func (d *DAG) newCrowd(l *layer, first *Vertex) *crowd {
	c := &crowd{places: make(map[crypto.Digest]int), backers: make(map[*Vertex]int), blamed: make([]bool, len(l.seats))}
	c.join(first)
	if first.support >= d.committee.quorum {
		c.elect(first)
	}
	for leader := range Author(len(l.seats)) {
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

// join notes the seat's next block, but not its votes.
func (c *crowd) join(v *Vertex) {
	place := len(c.places)
	c.places[v.Digest] = place
	c.delivered = c.delivered || v.Delivered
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

// retire notes that the twin v is about to lose its parents. The stake that it has
// added stays.
func (c *crowd) retire(d *DAG, v *Vertex) {
	c.delivered = true
	for _, parent := range v.Parents {
		if block := d.Get(parent); block != nil && parent.Round == v.previous() {
			c.backers[block]--
		}
	}
}

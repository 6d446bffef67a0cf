package dag

import (
	"fmt"
	"sort"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A Vertex is what a [DAG] keeps of a block, which does not include the transactions. Its fields are read-only.
type Vertex struct {
	Ref
	Time Time
	// Delivered is set once a commit has delivered the block.
	Delivered bool

	// skipped is how many rounds, all of other strands, lie between this round and the previous of its strand.
	skipped uint8
	support Stake

	// Parents and Late are those of the [Draft]. They are dropped on delivery,
	// after which no rule reads them.
	Parents []Ref
	Late    []Author
}

// Support returns the stake of the authors with a block in the next round of its
// strand that has v as a parent.
func (v *Vertex) Support() Stake { return v.support }

// Vote returns the block of leader that v votes for, which is its parent by that author in the
// [Committee.PreviousRound]. If there is no such parent, v blames the leader's slot. A delivered block has lost its
// parents, so Vote finds no votes in it.
func (v *Vertex) Vote(leader Author) (Ref, bool) {
	if len(v.Parents) == 0 {
		return Ref{}, false
	}
	parent := &v.Parents[0]
	others := v.Parents[1:]
	if leader != v.Author {
		if i := sort.Search(len(others), func(i int) bool { return others[i].Author >= leader }); i < len(others) {
			parent = &others[i]
		}
	}
	if parent.Author != leader || parent.Round != v.previous() {
		return Ref{}, false
	}
	return *parent, true
}

func (v *Vertex) previous() Round { return v.Round - min(v.Round, 1+Round(v.skipped)) }

// A DAG holds the blocks that one validator has above its horizon. A block is in it only if the block's parents
// above the horizon are too. The DAG counts votes as blocks enter, so that reading a count takes constant time. No
// operation slows down as an author adds twins, which are further blocks for one round. A DAG is not safe for
// concurrent use.
type DAG struct {
	committee *Committee
	layers    []layer // from the round after the horizon on
	horizon   Round
	highest   Round
}

// A layer is one round. Adding a block looks up a parent by nearly every author, so what those lookups read lies
// side by side in memory, in lists by author.
type layer struct {
	stake Stake // of the authors with a block
	// first has each author's first block, or nil. The block itself is stored in vertices, and a copy of its digest
	// in digests.
	first    []*Vertex
	vertices []Vertex
	digests  []crypto.Digest
	blame    []Stake
	// crowds has the twins of the authors that have several blocks. The other authors cost nothing here.
	crowds map[Author]*crowd
}

func newLayer(size int) layer {
	return layer{
		first:    make([]*Vertex, size),
		vertices: make([]Vertex, size),
		digests:  make([]crypto.Digest, size),
		blame:    make([]Stake, size),
	}
}

// get returns the block of this round that ref names, or nil.
func (l *layer) get(ref *Ref) *Vertex {
	if int(ref.Author) >= len(l.first) {
		return nil
	}
	if l.digests[ref.Author] == ref.Digest {
		return l.first[ref.Author]
	}
	if twins := l.crowds[ref.Author]; twins != nil {
		return twins.get(ref.Digest)
	}
	return nil
}

// New returns the DAG of c, which must not be nil, holding only genesis.
func New(c *Committee) *DAG { return &DAG{committee: c} }

// Committee returns the committee whose blocks d holds.
func (d *DAG) Committee() *Committee { return d.committee }

// Horizon returns the highest round that is pruned.
func (d *DAG) Horizon() Round { return d.horizon }

// Highest returns the highest round of any block added.
func (d *DAG) Highest() Round { return d.highest }

// layer returns round r, or nil if it is pruned or not reached.
func (d *DAG) layer(r Round) *layer {
	if i := r - d.horizon - 1; r > d.horizon && i < Round(len(d.layers)) {
		return &d.layers[i]
	}
	return nil
}

// At returns the blocks of one author and round, in the order in which they were
// added. The slice is read-only.
func (d *DAG) At(r Round, a Author) []*Vertex {
	l := d.layer(r)
	if l == nil || int(a) >= len(l.first) || l.first[a] == nil {
		return nil
	}
	if twins := l.crowds[a]; twins != nil {
		return twins.blocks
	}
	return l.first[a : a+1 : a+1]
}

// Blame returns the stake of the authors with a block that builds on round r and has
// no parent of that round by a. An equivocator may count as both support and blame.
func (d *DAG) Blame(r Round, a Author) Stake {
	if l := d.layer(r); l != nil && int(a) < len(l.blame) {
		return l.blame[a]
	}
	return 0
}

// RoundStake returns the stake of the authors with a block in round r.
func (d *DAG) RoundStake(r Round) Stake {
	if r == 0 {
		return d.committee.total
	}
	if l := d.layer(r); l != nil {
		return l.stake
	}
	return 0
}

// Supported returns the block of one author and round whose [Vertex.Support] is a
// quorum, or nil. Should there be several, it is the first that was added.
func (d *DAG) Supported(r Round, a Author) *Vertex {
	switch blocks := d.At(r, a); {
	case len(blocks) > 1:
		return d.layer(r).crowds[a].supported
	case len(blocks) == 1 && blocks[0].support >= d.committee.quorum:
		return blocks[0]
	}
	return nil
}

// Get returns the block ref, or nil.
func (d *DAG) Get(ref Ref) *Vertex {
	if l := d.layer(ref.Round); l != nil {
		return l.get(&ref)
	}
	return nil
}

// Lacks reports whether ref is above the horizon and absent. A block can be
// added once d lacks none of its parents.
func (d *DAG) Lacks(ref Ref) bool { return ref.Round > d.horizon && d.Get(ref) == nil }

// Add inserts b, whose signature the caller has verified. It fails if b is
// present, is not above the horizon, or has a parent that d lacks.
func (d *DAG) Add(b *Block) error {
	if b == nil || b.committee == nil || b.committee.fingerprint != d.committee.fingerprint {
		return fmt.Errorf("dag: the block is not of committee %v", d.committee.fingerprint)
	}
	if !d.Lacks(b.ref) {
		return fmt.Errorf("dag: block %v is present or not above the horizon %d", b.ref, d.horizon)
	}
	if parent := d.firstLacking(b.parents); parent != nil {
		return fmt.Errorf("dag: block %v lacks its parent %v", b.ref, *parent)
	}
	v, twins := d.insert(Vertex{Ref: b.ref, Time: b.time, Parents: b.parents, Late: b.late, skipped: uint8(d.committee.Overlap() - 1)})
	d.countVotes(v, twins)
	return nil
}

// firstLacking returns the first of some blocks for which [DAG.Lacks] holds, or nil.
func (d *DAG) firstLacking(refs []Ref) *Ref {
	for i := range refs {
		ref := &refs[i]
		if l := d.layer(ref.Round); ref.Round > d.horizon && (l == nil || l.get(ref) == nil) {
			return ref
		}
	}
	return nil
}

// countVotes counts the votes of v, except for those that a twin of v has already cast. The argument twins is nil
// if v has no twin.
func (d *DAG) countVotes(v *Vertex, twins *crowd) {
	previous := d.layer(v.previous())
	if previous == nil {
		return
	}
	stake := d.committee.Stake(v.Author)
	// The other parents are sorted by author, so one walk finds each leader's.
	others := v.Parents[1:]
	for leader := range Author(len(previous.first)) {
		var choice *Ref
		if leader == v.Author {
			choice = &v.Parents[0]
		} else if len(others) > 0 && others[0].Author == leader {
			choice = &others[0]
			others = others[1:]
		}
		if choice == nil || choice.Round != v.previous() {
			previous.addBlame(leader, stake, twins)
			continue
		}
		block := previous.first[leader] // Add has checked that the choice is present
		rivals := previous.crowds[leader]
		if rivals != nil {
			block = rivals.get(choice.Digest)
		}
		if twins != nil {
			if counts := twins.back(block); !counts {
				continue
			}
		}
		block.support += stake
		if rivals != nil && block.support >= d.committee.quorum {
			rivals.elect(block)
		}
	}
}

// addBlame counts a voter's stake against a leader, unless one of the voter's twins has done so.
func (l *layer) addBlame(leader Author, stake Stake, twins *crowd) {
	if twins != nil {
		if counts := twins.blame(leader); !counts {
			return
		}
	}
	l.blame[leader] += stake
}

// insert returns the DAG's own copy of a vertex, and its crowd if it has twins.
func (d *DAG) insert(vertex Vertex) (v *Vertex, twins *crowd) {
	for d.layer(vertex.Round) == nil {
		d.layers = append(d.layers, newLayer(d.committee.Size()))
	}
	d.highest = max(d.highest, vertex.Round)
	l, a := d.layer(vertex.Round), vertex.Author
	if l.first[a] == nil {
		l.vertices[a] = vertex
		l.first[a] = &l.vertices[a]
		l.digests[a] = vertex.Digest
		l.stake += d.committee.Stake(a)
		return l.first[a], nil
	}
	twins = l.crowds[a]
	if twins == nil {
		twins = d.newCrowd(l, l.first[a])
	}
	v = new(vertex)
	twins.join(v)
	return v, twins
}

// Deliver marks a block as delivered by a commit. If the DAG lacks the block, Deliver inserts it with the given
// time, so that a DAG can resume from past commits alone. It does not insert a block that is above the leader that
// was last passed to [DAG.Prune].
func (d *DAG) Deliver(ref Ref, time Time) {
	if v := d.Get(ref); v != nil {
		if twins := d.layer(v.Round).crowds[v.Author]; twins != nil {
			twins.retire(d, v)
		}
		v.Delivered = true
		v.Parents = nil
		v.Late = nil
		return
	}
	aboveLeader := d.committee.Horizon(ref.Round) > d.horizon
	if ref.Round > d.horizon && !aboveLeader && int(ref.Author) < d.committee.Size() {
		d.insert(Vertex{Ref: ref, Time: time, Delivered: true})
	}
}

// Prune moves the horizon to the [Committee.Horizon] of a leader that was
// just committed, and forgets the rounds up to there.
func (d *DAG) Prune(leader Round) {
	horizon := max(d.horizon, d.committee.Horizon(leader))
	pruned := min(horizon-d.horizon, Round(len(d.layers)))
	clear(d.layers[:pruned])
	d.layers = d.layers[pruned:]
	d.horizon = horizon
}

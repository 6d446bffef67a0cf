package dag

import (
	"fmt"
	"slices"
	"sort"
)

// A Vertex is what a [DAG] keeps of a block: not its transactions. Its fields
// are read-only.
type Vertex struct {
	Ref
	Time Time
	// Parents and Late are those of the [Draft]. They are dropped on delivery,
	// after which no rule reads them.
	Parents []Ref
	Late    []Author
	// Delivered is set once a commit has delivered the block.
	Delivered bool

	// skipped is how many rounds, all of other strands, lie between this round and the previous of its strand.
	skipped uint8
	support Stake
}

// Support returns the stake of the authors with a block in the next round of its
// strand that has v as a parent.
func (v *Vertex) Support() Stake { return v.support }

// Vote returns the block of the [Committee.PreviousRound] by leader that v supports. If there
// is none, v blames the leader, unless it is delivered and so has no votes.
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

// A DAG holds one validator's blocks above a horizon, each with all its parents
// above the horizon. It counts votes as blocks enter, so that reading a count
// takes constant time. No operation slows as an author adds twins: further blocks
// for one round. It is not safe for concurrent use.
type DAG struct {
	committee *Committee
	layers    []layer // from the round after the horizon on
	horizon   Round
	highest   Round
}

type layer struct {
	stake Stake  // of the authors with a block
	seats []seat // by author
	// crowds has the seats with several blocks, so that the others pay nothing.
	crowds map[Author]*crowd
}

type seat struct {
	blocks []*Vertex // in order of arrival; several if the author equivocated
	blame  Stake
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
	if l := d.layer(r); l != nil && int(a) < len(l.seats) {
		return l.seats[a].blocks
	}
	return nil
}

// Blame returns the stake of the authors with a block that builds on round r and has
// no parent of that round by a. An equivocator may count as both support and blame.
func (d *DAG) Blame(r Round, a Author) Stake {
	if l := d.layer(r); l != nil && int(a) < len(l.seats) {
		return l.seats[a].blame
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
	switch blocks := d.At(ref.Round, ref.Author); {
	case len(blocks) == 1 && blocks[0].Digest == ref.Digest:
		return blocks[0]
	case len(blocks) > 1:
		if i, ok := d.layer(ref.Round).crowds[ref.Author].places[ref.Digest]; ok {
			return blocks[i]
		}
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
	if i := slices.IndexFunc(b.parents, d.Lacks); i >= 0 {
		return fmt.Errorf("dag: block %v lacks its parent %v", b.ref, b.parents[i])
	}
	v := &Vertex{Ref: b.ref, Time: b.time, Parents: b.parents, Late: b.late, skipped: uint8(d.committee.Overlap() - 1)}
	twins := d.insert(v)
	d.countVotes(v, twins)
	return nil
}

// countVotes counts the votes of v, but for those that a twin of v has cast. Twins
// is nil if it has none.
func (d *DAG) countVotes(v *Vertex, twins *crowd) {
	previous := d.layer(v.previous())
	if previous == nil {
		return
	}
	stake := d.committee.Stake(v.Author)
	// The other parents are sorted by author, as the seats are, so one walk finds each leader's.
	others := v.Parents[1:]
	for i := range previous.seats {
		leader := Author(i)
		s := &previous.seats[i]
		var choice *Ref
		if leader == v.Author {
			choice = &v.Parents[0]
		} else if len(others) > 0 && others[0].Author == leader {
			choice = &others[0]
			others = others[1:]
		}
		if choice == nil || choice.Round != v.previous() {
			s.addBlame(leader, stake, twins)
			continue
		}
		block := s.blocks[0] // Add has checked that the choice is present
		var rivals *crowd
		if len(s.blocks) > 1 {
			rivals = previous.crowds[leader]
			block = s.blocks[rivals.places[choice.Digest]]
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

// addBlame counts a voter's stake against the seat's leader, unless one of the voter's twins has done so.
func (s *seat) addBlame(leader Author, stake Stake, twins *crowd) {
	if twins != nil {
		if counts := twins.blame(leader); !counts {
			return
		}
	}
	s.blame += stake
}

// insert seats v, and returns its crowd if it has twins.
func (d *DAG) insert(v *Vertex) (twins *crowd) {
	for d.layer(v.Round) == nil {
		d.layers = append(d.layers, layer{seats: make([]seat, d.committee.Size())})
	}
	l := d.layer(v.Round)
	s := &l.seats[v.Author]
	if len(s.blocks) == 0 {
		l.stake += d.committee.Stake(v.Author)
	} else {
		twins = l.crowds[v.Author]
		if twins == nil {
			twins = d.newCrowd(l, s.blocks[0])
		}
		twins.join(v)
	}
	s.blocks = append(s.blocks, v)
	d.highest = max(d.highest, v.Round)
	return twins
}

// Deliver marks a block as delivered by a commit. So that a DAG can resume from past
// commits alone, a block that it lacks is inserted with the given time, unless it
// is above the leader last passed to [DAG.Prune].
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
		d.insert(&Vertex{Ref: ref, Time: time, Delivered: true})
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

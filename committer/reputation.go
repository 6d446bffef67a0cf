package committer

import (
	"cmp"
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// reputation is the schedule in which every validator that keeps up leads. The late list of each delivered block
// names the validators that the block's author finds slow. These lists are added up, each weighted by its author's
// stake. Once in each period, the validators that more than a quarter of that weight names lose their slots, and
// all the others get one.
//
// A quarter is more than the faulty can supply while all validators are heard, so they cannot by themselves take a
// punctual validator's slots. They can tip one that is near the limit. A quarter is also low enough to catch a
// validator that is far from a single large region.
type reputation struct {
	committee *dag.Committee
	period    dag.Round

	since     dag.Round // current holds from this round on, previous before it
	current   lineup
	previous  lineup
	tourSince dag.Round // when current.tour took effect

	// Both sums are halved in each period, so that old late lists count for less.
	total    weight   // of all the late lists
	lateness []weight // by author, of the lists that name the author
	// heard has, for each author, how many of its blocks were counted in this period. It stops at one for each
	// round, so an author gains no weight from twins or from blocks that it has held back.
	heard []uint16
}

// A weight is a share of the total stake, scaled so that a period's sum fits.
type weight uint32

const wholeStake = 1 << 16

// A lineup gives the leaders of a run of rounds. Both lists are ascending and
// hold more than half of the stake, so each includes an honest validator.
type lineup struct {
	// tour has the validators that take turns at rank 0. Each keeps that rank for two rounds of every strand.
	tour []dag.Author
	// leaders fill the other ranks.
	leaders []dag.Author
}

func (p *reputation) turn(r dag.Round) turn { return turn(r / p.committee.Overlap() / 2) }

func (l *lineup) top(t turn) dag.Author { return l.tour[t%turn(len(l.tour))] }

// slots returns the number of slots in a round of turn t. There is one for each leader, and one more if the
// validator at rank 0 is not among the leaders.
func (l *lineup) slots(t turn) Rank {
	if _, leads := slices.BinarySearch(l.leaders, l.top(t)); leads {
		return Rank(len(l.leaders))
	}
	return Rank(len(l.leaders) + 1)
}

// leader returns the validator that has a rank. The ranks after 0 go to the leaders that follow the validator at
// rank 0, in a circle.
func (l *lineup) leader(t turn, rank Rank) dag.Author {
	top := l.top(t)
	if rank == 0 {
		return top
	}
	after, _ := slices.BinarySearch(l.leaders, top+1)
	return l.leaders[(after+int(rank)-1)%len(l.leaders)]
}

func newReputation(c *dag.Committee) *reputation {
	all := everyone(c)
	return &reputation{
		committee: c,
		period:    c.Params().Period,
		since:     1,
		current:   lineup{tour: all, leaders: all},
		previous:  lineup{tour: all, leaders: all},
		tourSince: 1,
		lateness:  make([]weight, c.Size()),
		heard:     make([]uint16, c.Size()),
	}
}

func everyone(c *dag.Committee) []dag.Author {
	all := make([]dag.Author, c.Size())
	for i := range all {
		all[i] = dag.Author(i)
	}
	return all
}

func (p *reputation) lineup(r dag.Round) *lineup {
	if r < p.since {
		return &p.previous
	}
	return &p.current
}

// hear counts the late list of a delivered block.
func (p *reputation) hear(block *dag.Vertex) {
	if dag.Round(p.heard[block.Author]) >= p.period {
		return
	}
	p.heard[block.Author]++
	hi, lo := bits.Mul64(uint64(p.committee.Stake(block.Author)), wholeStake)
	share, _ := bits.Div64(hi, lo, uint64(p.committee.TotalStake()))
	w := weight(share) + 1 // so that the lightest author counts too
	p.total += w
	for _, a := range block.Late {
		p.lateness[a] += w
	}
}

// committed hears the blocks of a commit, and reports whether the lineup has changed.
func (p *reputation) committed(blocks []*dag.Vertex) (changed bool) {
	for _, block := range blocks {
		p.hear(block)
	}
	leader := blocks[len(blocks)-1]
	if leader.Round+1 < p.since+p.period {
		return false
	}
	return p.startPeriod(leader.Round + 1)
}

// startPeriod sets the lineup from round r on, and reports whether it has changed.
func (p *reputation) startPeriod(r dag.Round) (changed bool) {
	p.since = r
	p.previous = p.current
	p.current.leaders = p.punctual()
	if p.tourFinished() && !slices.Equal(p.current.tour, p.current.leaders) {
		p.current.tour = p.current.leaders
		p.tourSince = r
	}
	p.fade()
	return p.tourSince == r || !slices.Equal(p.current.leaders, p.previous.leaders)
}

// tourFinished reports whether each validator of the tour has had a whole turn. If the tour were replaced sooner,
// false late lists could keep every honest validator from rank 0.
func (p *reputation) tourFinished() bool {
	turnLength := 2 * p.committee.Overlap()
	wholeTurns := turnLength * dag.Round(len(p.current.tour))
	// The tour may have begun within a turn, whose remaining rounds do not count.
	brokenTurn := turnLength - 1
	return p.since >= p.tourSince+brokenTurn+wholeTurns
}

// fade halves the weight of the late lists so far, and lets every author be heard again.
func (p *reputation) fade() {
	p.total /= 2
	for a := range p.lateness {
		p.lateness[a] /= 2
	}
	clear(p.heard)
}

// punctual returns the validators that are not named too often. If they do not hold more than half of the stake, it
// adds the least named of the others until they do.
func (p *reputation) punctual() []dag.Author {
	ranked := everyone(p.committee)
	slices.SortStableFunc(ranked, func(a, b dag.Author) int { return cmp.Compare(p.lateness[a], p.lateness[b]) })
	var stake dag.Stake
	for i, a := range ranked {
		oftenLate := p.lateness[a] > p.total/4
		if oftenLate && stake > p.committee.TotalStake()/2 {
			ranked = ranked[:i]
			break
		}
		stake += p.committee.Stake(a)
	}
	slices.Sort(ranked)
	return ranked
}

// lists returns the lists in the order of their bits in the encoding.
func (p *reputation) lists() [4]*[]dag.Author {
	return [...]*[]dag.Author{&p.current.leaders, &p.current.tour, &p.previous.leaders, &p.previous.tour}
}

// The state is encoded, big-endian, as
//
//	since u64 | tourSince u64 | total u32 | by author: lists u8, lateness u32, heard u16
const (
	stateHead   = 8 + 8 + 4
	stateAuthor = 1 + 4 + 2
)

func (p *reputation) encode() []byte {
	be := binary.BigEndian
	out := make([]byte, 0, stateHead+stateAuthor*len(p.lateness))
	out = be.AppendUint64(out, uint64(p.since))
	out = be.AppendUint64(out, uint64(p.tourSince))
	out = be.AppendUint32(out, uint32(p.total))
	for a, w := range p.lateness {
		out = append(out, 0) // the bits of the lists are set below
		out = be.AppendUint32(out, uint32(w))
		out = be.AppendUint16(out, p.heard[a])
	}
	for bit, list := range p.lists() {
		for _, a := range *list {
			out[stateHead+stateAuthor*int(a)] |= 1 << bit
		}
	}
	return out
}

// decode reports whether state is well formed, and otherwise leaves p as it was.
func (p *reputation) decode(state []byte) bool {
	size := p.committee.Size()
	if len(state) != stateHead+stateAuthor*size {
		return false
	}
	be := binary.BigEndian
	next := reputation{
		committee: p.committee,
		period:    p.period,
		since:     dag.Round(be.Uint64(state)),
		tourSince: dag.Round(be.Uint64(state[8:])),
		total:     weight(be.Uint32(state[16:])),
		lateness:  make([]weight, size),
		heard:     make([]uint16, size),
	}
	lists := next.lists()
	for a := range size {
		entry := state[stateHead+stateAuthor*a:]
		listBits := entry[0]
		if listBits >= 1<<len(lists) {
			return false
		}
		for bit, list := range lists {
			if listBits&(1<<bit) != 0 {
				*list = append(*list, dag.Author(a))
			}
		}
		next.lateness[a] = weight(be.Uint32(entry[1:]))
		next.heard[a] = be.Uint16(entry[5:])
	}
	for _, list := range lists {
		if len(*list) == 0 {
			return false
		}
	}
	*p = next
	return true
}

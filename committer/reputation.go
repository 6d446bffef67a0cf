package committer

import (
	"cmp"
	"encoding/binary"
	"math/bits"
	"slices"

	"golang.org/x/crypto/cryptobyte"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// reputation is the schedule in which all validators that keep up lead. Each
// delivered block testifies whose blocks missed its author's quorum. Once a period,
// the validators that over a quarter of the testimony names lose their slots, and
// all others have one. A quarter is more than Byzantine stake can supply, and low
// enough to catch one that is far from a single large region.
type reputation struct {
	committee *dag.Committee
	period    dag.Round

	since     dag.Round // current holds from this round on, previous before it
	current   lineup
	previous  lineup
	tourSince dag.Round // when current.tour took effect

	// Each period, older testimony counts half as much.
	testimony weight   // all of it
	lateness  []weight // by author: the part that names the author
	// heard is, by author, the blocks counted in this period. It stops at one a
	// round, so twins and hoarded blocks add no weight.
	heard []uint16
}

// A weight is a share of the total stake, scaled so that a period's sum fits.
type weight uint32

const wholeStake = 1 << 16

// A lineup gives the leaders of a run of rounds. Both lists are ascending and
// hold more than half of the stake, so each includes an honest validator.
type lineup struct {
	// tour takes turns at rank 0, two rounds of each strand at a time.
	tour []dag.Author
	// leaders fill the other ranks.
	leaders []dag.Author
}

// A turn counts the changes of hands at rank 0.
type turn uint64

func (p *reputation) turn(r dag.Round) turn { return turn(r / p.committee.Overlap() / 2) }

func (l *lineup) top(t turn) dag.Author { return l.tour[t%turn(len(l.tour))] }

func (l *lineup) slots(t turn) Rank {
	if _, leads := slices.BinarySearch(l.leaders, l.top(t)); leads {
		return Rank(len(l.leaders))
	}
	return Rank(len(l.leaders) + 1)
}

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
		committee: c, period: c.Params().Period,
		since: 1, tourSince: 1, current: lineup{all, all}, previous: lineup{all, all},
		lateness: make([]weight, c.Size()), heard: make([]uint16, c.Size()),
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

func (p *reputation) hear(block *dag.Vertex) {
	if dag.Round(p.heard[block.Author]) >= p.period {
		return
	}
	p.heard[block.Author]++
	hi, lo := bits.Mul64(uint64(p.committee.Stake(block.Author)), wholeStake)
	share, _ := bits.Div64(hi, lo, uint64(p.committee.TotalStake()))
	w := weight(share) + 1
	p.testimony += w
	for _, a := range block.Late {
		p.lateness[a] += w
	}
}

func (p *reputation) committed(blocks []*dag.Vertex) (changed bool) {
	for _, block := range blocks {
		p.hear(block)
	}
	leader := blocks[len(blocks)-1]
	if leader.Round+1 < p.since+p.period {
		return false
	}

	p.since, p.previous = leader.Round+1, p.current
	p.current.leaders = p.punctual()
	// A tour is replaced only after each of its members has had a whole turn, or
	// gamed scores could keep every honest member from rank 0.
	k := p.committee.Overlap()
	if p.since > p.tourSince+2*k*dag.Round(len(p.current.tour))+2*(k-1) && !slices.Equal(p.current.tour, p.current.leaders) {
		p.current.tour, p.tourSince = p.current.leaders, p.since
	}
	p.testimony /= 2
	for a := range p.lateness {
		p.lateness[a] /= 2
	}
	clear(p.heard)
	return p.tourSince == p.since || !slices.Equal(p.current.leaders, p.previous.leaders)
}

// punctual returns the validators that are not named too often, and of the
// others the least named until they hold more than half of the stake.
func (p *reputation) punctual() []dag.Author {
	ranked := everyone(p.committee)
	slices.SortStableFunc(ranked, func(a, b dag.Author) int { return cmp.Compare(p.lateness[a], p.lateness[b]) })
	var stake dag.Stake
	for i, a := range ranked {
		if p.lateness[a] > p.testimony/4 && stake > p.committee.TotalStake()/2 {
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
//	since u64 | tourSince u64 | testimony u32 | by author: lists u8, lateness u32, heard u16
const (
	stateHead   = 8 + 8 + 4
	stateAuthor = 1 + 4 + 2
)

func (p *reputation) encode() []byte {
	be := binary.BigEndian
	out := make([]byte, 0, stateHead+stateAuthor*len(p.lateness))
	out = be.AppendUint64(be.AppendUint64(out, uint64(p.since)), uint64(p.tourSince))
	out = be.AppendUint32(out, uint32(p.testimony))
	for a, w := range p.lateness {
		out = be.AppendUint16(be.AppendUint32(append(out, 0), uint32(w)), p.heard[a])
	}
	for bit, list := range p.lists() {
		for _, a := range *list {
			out[stateHead+stateAuthor*int(a)] |= 1 << bit
		}
	}
	return out
}

// decode leaves p as it was if state is malformed.
func (p *reputation) decode(state []byte) bool {
	next := reputation{committee: p.committee, period: p.period, lateness: make([]weight, len(p.lateness)), heard: make([]uint16, len(p.heard))}
	s := cryptobyte.String(state)
	ok := s.ReadUint64((*uint64)(&next.since)) && s.ReadUint64((*uint64)(&next.tourSince)) &&
		s.ReadUint32((*uint32)(&next.testimony))
	for a := range next.lateness {
		var member uint8
		ok = ok && s.ReadUint8(&member) && member < 1<<4 && s.ReadUint32((*uint32)(&next.lateness[a])) && s.ReadUint16(&next.heard[a])
		for bit, list := range next.lists() {
			if member&(1<<bit) != 0 {
				*list = append(*list, dag.Author(a))
			}
		}
	}
	for _, list := range next.lists() {
		ok = ok && len(*list) > 0
	}
	if !ok || !s.Empty() {
		return false
	}
	*p = next
	return true
}

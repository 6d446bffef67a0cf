package format_test

import (
	"cmp"
	"math/big"
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A model is a chain of the second format as consensus/chain/FORMAT.md specifies it, with no care for speed.
type model struct {
	validators, window int
	maxWeight          format.Weight
	// height is that of the next block, and heights has the last block of each transaction.
	height  format.Height
	heights map[string]format.Height
	next    map[string]format.Sequence
	// debts are by proposer.
	debts []format.Weight
}

func (m *model) limit() format.Weight {
	if m.maxWeight == 0 {
		return format.Weight(10_000_000 / m.window)
	}
	return m.maxWeight
}

func (m *model) charge(t tx) format.Weight {
	if m.maxWeight == 0 {
		return 1
	}
	return max(t.Weight, 1, m.maxWeight/format.Weight(10_000_000/m.window))
}

func (m *model) firstPick() int {
	fraction := new(big.Int).SetUint64(uint64(m.height) * 0x9e3779b97f4a7c15)
	fraction.Mul(fraction, big.NewInt(int64(m.validators)))
	return int(fraction.Rsh(fraction, 64).Int64())
}

func (m *model) hasAChance(o offer) bool {
	last, applied := m.heights[string(o.bytes())]
	inWindow := applied && m.height-last <= format.Height(m.window)
	fresh := uint32(m.height)-uint32(o.stamp) <= uint32(min(format.Height(m.window), m.height))
	return fresh && !inWindow && !o.opaque && m.charge(o.tx) <= m.limit()
}

// A modelChoice is a block that a model is choosing.
type modelChoice struct {
	*model
	// returned and queued are by proposer, and returned goes first.
	returned, queued [][]offer
	aside            []offer
	// proposers has the proposer of the first copy of each transaction.
	proposers map[tx]dag.Author
	block     []format.Transaction
	spent     []format.Weight
	room      format.Weight
}

// choose returns the next block, and what each proposer is charged.
func (m *model) choose(offers []offer) ([]format.Transaction, []format.Weight) {
	c := &modelChoice{
		model:     m,
		returned:  make([][]offer, m.validators),
		queued:    make([][]offer, m.validators),
		proposers: make(map[tx]dag.Author),
		block:     []format.Transaction{},
		spent:     make([]format.Weight, m.validators),
		room:      m.limit(),
	}
	for _, o := range slices.Backward(offers) {
		if m.hasAChance(o) {
			c.queued[o.proposer] = slices.Insert(c.queued[o.proposer], 0, o)
			c.proposers[o.tx] = o.proposer
		}
	}
	first := m.firstPick()
	share := max(m.limit()/format.Weight(m.validators), 1)
	var demand format.Weight
	for t := range c.proposers {
		demand += m.charge(t)
	}
	crowded := demand > m.limit()
	for p := 0; crowded && p < m.validators; p++ {
		slices.SortStableFunc(c.queued[p], func(a, b offer) int { return cmp.Compare(b.priority, a.priority) })
		isHeavy := func(o offer) bool { return m.charge(o.tx) > share }
		light := slices.DeleteFunc(slices.Clone(c.queued[p]), isHeavy)
		heavy := slices.DeleteFunc(c.queued[p], func(o offer) bool { return !isHeavy(o) })
		ahead := 0
		if p == first && m.debts[p] == 0 {
			ahead = min(1, len(heavy))
		}
		c.queued[p] = slices.Concat(heavy[:ahead], light, heavy[ahead:])
	}
	for m.debts[first] == 0 && len(c.block) == 0 && len(*c.front(first)) > 0 {
		c.turn(first)
	}
	borrowed := c.spent[first]
	for p := c.whoseTurn(); p >= 0; p = c.whoseTurn() {
		c.turn(p)
	}
	if crowded {
		m.debts[first] += borrowed
	}
	for p, debt := range m.debts {
		m.debts[p] -= min(debt, share)
	}
	m.height++
	return c.block, c.spent
}

func (c *modelChoice) front(p int) *[]offer {
	if len(c.returned[p]) > 0 {
		return &c.returned[p]
	}
	return &c.queued[p]
}

// whoseTurn returns -1 if it is nobody's.
func (c *modelChoice) whoseTurn() int {
	best := -1
	var least format.Weight
	for i := range c.validators {
		p := (c.firstPick() + i) % c.validators
		if len(*c.front(p)) == 0 {
			continue
		}
		if total := c.debts[p]*format.Weight(c.validators) + c.spent[p] + c.charge((*c.front(p))[0].tx); best < 0 || total < least {
			best = p
			least = total
		}
	}
	return best
}

func (c *modelChoice) turn(p int) {
	queue := c.front(p)
	o := (*queue)[0]
	*queue = (*queue)[1:]
	switch numbered := o.Sender != ""; {
	case c.heights[string(o.bytes())] == c.height:
	case numbered && o.Sequence < c.next[o.Sender]:
	case numbered && o.Sequence > c.next[o.Sender]:
		c.aside = append(c.aside, o)
	case c.charge(o.tx) > c.room:
	default:
		c.take(o)
	}
}

func (c *modelChoice) take(o offer) {
	c.block = append(c.block, format.Transaction{Proposer: c.proposers[o.tx], Data: o.bytes()})
	c.heights[string(o.bytes())] = c.height
	c.spent[o.proposer] += c.charge(o.tx)
	c.room -= c.charge(o.tx)
	if o.Sender == "" {
		return
	}
	c.next[o.Sender]++
	for _, early := range c.aside {
		if early.Sender == o.Sender && early.Sequence == c.next[o.Sender] {
			c.returned[early.proposer] = append(c.returned[early.proposer], early)
		}
	}
}

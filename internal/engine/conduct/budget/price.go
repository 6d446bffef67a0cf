package budget

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
)

// ordinary tracks the ordinary size, which is a size that the recent blocks of some honest validator have reached.
type ordinary struct {
	byAuthor []int64 // about the size of its largest recent block
	bytes    int64
	stale    bool
}

// note reports whether a block of some bytes may raise the ordinary size.
func (o *ordinary) note(a dag.Author, bytes int64) (mayRise bool) {
	mayRise = bytes > o.bytes && o.byAuthor[a] <= o.bytes
	o.stale = o.stale || mayRise
	o.byAuthor[a] = max(bytes, tuning.Decay(o.byAuthor[a]))
	return mayRise
}

// free returns how many bytes of each author's loose blocks cost nothing.
func (l *Budget) free() int64 {
	if o := &l.ordinary; o.stale {
		o.bytes = order.HonestlyReached(l.committee, o.byAuthor)
		o.stale = false
	}
	return tuning.FreeBlocks * l.ordinary.bytes
}

// fetchers returns how many peers may fetch a block from this validator, which is all of them but the block's
// author.
func (l *Budget) fetchers() int64 { return max(int64(l.committee.Size())-2, 1) }

// whole returns the budget of one strand, with nothing spent.
func (l *Budget) whole() int64 {
	return tuning.LinkBudget(l.fetchers()) / int64(l.committee.Overlap())
}

// SetBehind sets the stake of the peers that are behind. While any peer is behind, the budget is small and offers
// take longer. Otherwise the faulty could put further validators behind, until too few were left to deliver
// commits.
func (l *Budget) SetBehind(behind dag.Stake) { l.behind = behind }

func (l *Budget) rationed() bool { return l.behind > 0 && l.settings.Uses(tuning.Rationing) }

// A spending is the price that an own block paid for a parent.
type spending struct {
	parent *dag.Vertex
	price  int64
}

// left returns what the next own block of the strand of round r may spend.
func (l *Budget) left(r dag.Round) int64 {
	l.spent = slices.DeleteFunc(l.spent, func(s spending) bool {
		return s.parent.Delivered || s.parent.Round <= l.graph.Horizon() || s.parent.Support() >= l.committee.Weak()
	})
	left := l.whole()
	if l.rationed() {
		left /= tuning.RationShare
	}
	strands := l.committee.Overlap()
	for _, s := range l.spent {
		if s.parent.Round%strands == r%strands {
			left -= s.price
		}
	}
	return max(left, 0)
}

// Price returns the price of referencing v alone.
func (l *Budget) Price(v *dag.Vertex) int64 {
	top := l.blocks.get(&v.Ref)
	if top == nil {
		return 0
	}
	if free := top.pricedIn > 0 && top.price == 0; !free && top.pricedIn != l.priceVersion {
		top.price, _ = l.Bill(v.Round).quote(v.Ref)
		top.pricedIn = l.priceVersion
	}
	return top.price
}

// Affords reports whether the budget has room for v alone.
func (l *Budget) Affords(v *dag.Vertex) bool {
	price := l.Price(v)
	return price == 0 || price <= l.left(v.Round)
}

// A Bill adds up the prices of the parents of one own block. History that several share counts once.
type Bill struct {
	budget   *Budget
	id       uint64
	left     int64
	byAuthor map[dag.Author]int64 // the bytes of its loose blocks so far
	items    []spending
	// hasTwin is set once the bill has paid for a twin.
	hasTwin bool
}

// Bill returns an empty bill for a block in the strand of round r.
func (l *Budget) Bill(r dag.Round) *Bill {
	l.bills++
	return &Bill{budget: l, id: l.bills, left: l.left(r), byAuthor: make(map[dag.Author]int64)}
}

// Extend raises the limit, for a block that has waited some time for a quorum that fits. So every wait ends. The
// peers then need about as long to fetch the block's parents as the block has waited already.
func (b *Bill) Extend(waited time.Duration) { b.left += tuning.BudgetGrowth(b.budget.whole(), waited) }

// Add adds v if it fits, and reports whether it did. Otherwise v is to be offered.
func (b *Bill) Add(v *dag.Vertex) bool {
	price, blocks := b.quote(v.Ref)
	if price > b.left {
		b.budget.seatOf(v.Ref).passedOver = true
		return false
	}
	b.pay(v, price, blocks)
	return true
}

// Force adds v whatever it costs.
func (b *Bill) Force(v *dag.Vertex) {
	price, blocks := b.quote(v.Ref)
	b.pay(v, price, blocks)
}

func (b *Bill) pay(v *dag.Vertex, price int64, blocks []*looseBlock) {
	for _, loose := range blocks {
		loose.bill = b.id
		b.byAuthor[loose.Author] += loose.bytes
		b.hasTwin = b.hasTwin || loose.twin
	}
	if price > 0 {
		b.left = max(b.left-price, 0)
		b.items = append(b.items, spending{parent: v, price: price})
	}
}

// quote returns what a block would add to the bill, and the loose blocks that it would bring.
func (b *Bill) quote(top dag.Ref) (price int64, blocks []*looseBlock) {
	l := b.budget
	if !l.settings.Uses(tuning.LinkingBudget) {
		return 0, nil
	}
	l.walk([]dag.Ref{top}, func(loose *looseBlock) bool {
		// If an honest validator has voted for a block, all peers must get it anyway.
		brought := loose.bill != b.id && !order.HasHonest(l.committee, loose.Support())
		if brought {
			blocks = append(blocks, loose)
		}
		return brought
	})
	free := l.free()
	twins := false
	for _, loose := range blocks {
		before := b.byAuthor[loose.Author]
		b.byAuthor[loose.Author] += loose.bytes
		price += (max(before+loose.bytes, free) - max(before, free)) * l.fetchers()
		twins = twins || loose.twin
	}
	for _, loose := range blocks {
		b.byAuthor[loose.Author] -= loose.bytes
	}
	if twins && !b.hasTwin { // Peers accept only so many twins beneath one author's blocks.
		price += l.whole() + 1
	}
	return price, blocks
}

// Spend takes the bill from the budget. If a draft is made again, its parents are paid for only once.
func (b *Bill) Spend() {
	l := b.budget
	for _, item := range b.items {
		if !slices.ContainsFunc(l.spent, func(s spending) bool { return s.parent == item.parent }) {
			l.spent = append(l.spent, item)
		}
	}
}

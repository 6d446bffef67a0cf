package format

import (
	"cmp"
	"slices"
)

// A queue holds one proposer's contenders. The contenders in returned have waited for an earlier transaction of their
// sender, and go before the rest.
type queue struct {
	returned, rest []*contender
	// priorities are the priorities that the proposer has given the contenders in rest. They are valid until the queue
	// is sorted.
	priorities []Priority
	// spent is the weight that the proposer has in the block, and debt is the weight that it owes from earlier blocks.
	spent, debt Weight
	// rank breaks ties. It counts from the proposer that has the first pick.
	rank int
	// finish orders the queues: it is the weight that the proposer will have used with its first contender, plus a
	// charge for its debt. turn is the queue's index in the heap, or -1.
	finish Weight
	turn   int
}

func (q *queue) first() *contender {
	switch {
	case len(q.returned) > 0:
		return q.returned[0]
	case len(q.rest) > 0:
		return q.rest[0]
	}
	return nil
}

// sort orders the queue for a block that has no room for all contenders. The highest priority goes first, even if it
// was proposed last. But contenders that outweigh a share go to the end, since they would hold up the rest. If the
// proposer has the first pick, the heavy contender with the highest priority goes to the front instead.
func (q *queue) sort(share Weight, hasFirstPick bool) {
	order := make([]int, len(q.rest))
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(i, j int) int { return cmp.Or(cmp.Compare(q.priorities[j], q.priorities[i]), cmp.Compare(i, j)) })
	var light, heavy []*contender
	for _, i := range order {
		t := q.rest[i]
		if t.weight > share {
			heavy = append(heavy, t)
		} else {
			light = append(light, t)
		}
	}
	if hasFirstPick && len(heavy) > 0 {
		q.rest = slices.Concat(heavy[:1], light, heavy[1:])
	} else {
		q.rest = append(light, heavy...)
	}
}

func (q *queue) pop() {
	if len(q.returned) > 0 {
		q.returned = q.returned[1:]
	} else {
		q.rest = q.rest[1:]
	}
}

// turns is a heap of the queues that have a contender. No two of them compare equal, so its order is fully defined.
type turns []*queue

func (h turns) Len() int { return len(h) }

func (h turns) Less(i, j int) bool {
	if h[i].finish != h[j].finish {
		return h[i].finish < h[j].finish
	}
	return h[i].rank < h[j].rank
}

func (h turns) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].turn = i
	h[j].turn = j
}

func (h *turns) Push(item any) {
	q := item.(*queue)
	q.turn = len(*h)
	*h = append(*h, q)
}

func (h *turns) Pop() any {
	last := len(*h) - 1
	q := (*h)[last]
	q.turn = -1
	*h = (*h)[:last]
	return q
}

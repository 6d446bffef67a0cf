package sim

import "time"

type event struct {
	at    time.Duration
	order uint64 // breaks ties
	do    func()
}

func (e *event) before(other *event) bool {
	return e.at < other.at || e.at == other.at && e.order < other.order
}

// events is a heap by time. It holds them by value, since a large committee has tens of thousands under way.
type events struct {
	heap []event
	made uint64
}

const heapChildren = 4

func (q *events) push(at time.Duration, do func()) {
	q.made++
	added := event{at: at, order: q.made, do: do}
	i := len(q.heap)
	q.heap = append(q.heap, added)
	for i > 0 && added.before(&q.heap[(i-1)/heapChildren]) {
		parent := (i - 1) / heapChildren
		q.heap[i] = q.heap[parent]
		i = parent
	}
	q.heap[i] = added
}

// pop removes the earliest event. There always is one.
func (q *events) pop() event {
	earliest, size := q.heap[0], len(q.heap)-1
	last := q.heap[size]
	i := 0
	for first := 1; first < size; first = heapChildren*i + 1 {
		child := first
		for other := first + 1; other < min(first+heapChildren, size); other++ {
			if q.heap[other].before(&q.heap[child]) {
				child = other
			}
		}
		if last.before(&q.heap[child]) {
			break
		}
		q.heap[i] = q.heap[child]
		i = child
	}
	q.heap[i] = last
	q.heap[size] = event{} // frees what it refers to
	q.heap = q.heap[:size]
	return earliest
}

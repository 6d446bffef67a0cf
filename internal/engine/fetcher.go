package engine

import (
	"container/heap"
	"maps"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// fetcher asks for missing parents until they come. It asks, in turn, the peers
// that sent their children, since an honest sender has them.
type fetcher struct {
	delay, retry time.Duration
	queue        fetchQueue
}

type fetchState struct {
	due      time.Time
	attempts int
	index    int // in the queue
}

func (f *fetcher) add(now time.Time, w *want, urgent bool) {
	if w.fetch.due = now; !urgent {
		w.fetch.due = now.Add(f.delay)
	}
	heap.Push(&f.queue, w)
}

func (f *fetcher) remove(w *want) { heap.Remove(&f.queue, w.fetch.index) }

// advance sends the requests that are due and worth sending.
func (f *fetcher) advance(now time.Time, out *Output, worth func(*want) bool) {
	var requests map[dag.Author][]dag.Ref
	for len(f.queue) > 0 && !f.queue[0].fetch.due.After(now) {
		w := f.queue[0]
		if worth(w) {
			if requests == nil {
				requests = make(map[dag.Author][]dag.Ref)
			}
			source := w.children[w.fetch.attempts%len(w.children)].from
			requests[source] = append(requests[source], w.ref)
			w.fetch.attempts++
		}
		w.fetch.due = now.Add(f.retry)
		heap.Fix(&f.queue, 0)
	}
	if len(f.queue) > 0 {
		out.Wake.By(f.queue[0].fetch.due)
	}
	if requests == nil {
		return
	}
	for _, source := range slices.Sorted(maps.Keys(requests)) {
		for refs := range slices.Chunk(requests[source], wire.MaxFetch) {
			out.send(source, wire.Fetch{Refs: refs})
		}
	}
}

// fetchQueue is a heap of wants by due time.
type fetchQueue []*want

func (q fetchQueue) Len() int           { return len(q) }
func (q fetchQueue) Less(i, j int) bool { return q[i].fetch.due.Before(q[j].fetch.due) }

func (q fetchQueue) Swap(i, j int) {
	q[i], q[j] = q[j], q[i]
	q[i].fetch.index, q[j].fetch.index = i, j
}

func (q *fetchQueue) Push(item any) {
	w := item.(*want)
	w.fetch.index = len(*q)
	*q = append(*q, w)
}

func (q *fetchQueue) Pop() any {
	last := len(*q) - 1
	w := (*q)[last]
	(*q)[last], *q = nil, (*q)[:last]
	return w
}

package consensus

import (
	"sync"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// A fairQueue has a bounded lane for each peer. Workers take the lanes in turn,
// and one lane occupies at most one worker, which keeps its items in order.
type fairQueue[T any] struct {
	limit int
	// turns has each lane that has items and no worker, so sending never blocks.
	turns chan dag.Author

	mu    sync.Mutex
	lanes []lane[T]
}

type lane[T any] struct {
	items   []costed[T]
	cost    int
	active  bool // in turns, or with a worker
	dropped uint64
}

type costed[T any] struct {
	item T
	cost int
}

func newFairQueue[T any](peers, limit int) *fairQueue[T] {
	return &fairQueue[T]{limit: limit, turns: make(chan dag.Author, peers), lanes: make([]lane[T], peers)}
}

// push drops the item if the peer's lane is full.
func (q *fairQueue[T]) push(peer dag.Author, item T, cost int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	l := &q.lanes[peer]
	if l.cost+cost > q.limit {
		l.dropped++
		return
	}
	l.items = append(l.items, costed[T]{item, cost})
	l.cost += cost
	if !l.active {
		l.active = true
		q.turns <- peer
	}
}

// work handles items until done is closed.
func (q *fairQueue[T]) work(done <-chan struct{}, handle func(dag.Author, T)) {
	for {
		select {
		case <-done:
			return
		case peer := <-q.turns:
			handle(peer, q.take(peer))
			q.release(peer)
		}
	}
}

func (q *fairQueue[T]) take(peer dag.Author) T {
	q.mu.Lock()
	defer q.mu.Unlock()
	l := &q.lanes[peer]
	head := l.items[0]
	l.items[0] = costed[T]{} // or the array would keep the item alive
	l.items = l.items[1:]
	l.cost -= head.cost
	return head.item
}

func (q *fairQueue[T]) release(peer dag.Author) {
	q.mu.Lock()
	defer q.mu.Unlock()
	l := &q.lanes[peer]
	l.active = len(l.items) > 0
	if l.active {
		q.turns <- peer
	}
}

func (q *fairQueue[T]) dropped(peer dag.Author) uint64 {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.lanes[peer].dropped
}

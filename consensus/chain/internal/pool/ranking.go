package pool

import (
	"container/heap"
)

// An order is one of the ways in which a section ranks its entries.
type order uint8

const (
	// bestFirst is by priority, and then by age. Among equals it so keeps the order of submission.
	bestFirst order = iota
	// worstFirst is by effective priority, and then the youngest.
	worstFirst
	rankings
)

// A ranking is a heap of entries, each of which knows its place in it.
type ranking struct {
	order   order
	entries []*Entry
}

// first returns nil if the ranking is empty.
func (r *ranking) first() *Entry {
	if len(r.entries) == 0 {
		return nil
	}
	return r.entries[0]
}

// set puts an entry where it now belongs, or takes it out unless it is to be ranked.
func (r *ranking) set(e *Entry, ranked bool) {
	index := int(e.places[r.order]) - 1
	switch {
	case ranked && index < 0:
		heap.Push(r, e)
	case ranked:
		heap.Fix(r, index)
	case index >= 0:
		heap.Remove(r, index)
	}
}

func (r *ranking) Len() int { return len(r.entries) }

func (r *ranking) Less(i, j int) bool {
	a, b := r.entries[i], r.entries[j]
	if r.order == bestFirst {
		return a.priority > b.priority || (a.priority == b.priority && a.number < b.number)
	}
	return a.effectivePriority < b.effectivePriority || (a.effectivePriority == b.effectivePriority && a.number > b.number)
}

func (r *ranking) Swap(i, j int) {
	r.entries[i], r.entries[j] = r.entries[j], r.entries[i]
	r.entries[i].places[r.order] = int32(i + 1)
	r.entries[j].places[r.order] = int32(j + 1)
}

func (r *ranking) Push(item any) {
	e := item.(*Entry)
	r.entries = append(r.entries, e)
	e.places[r.order] = int32(len(r.entries))
}

func (r *ranking) Pop() any {
	last := len(r.entries) - 1
	e := r.entries[last]
	e.places[r.order] = 0
	r.entries[last] = nil
	r.entries = r.entries[:last]
	return e
}

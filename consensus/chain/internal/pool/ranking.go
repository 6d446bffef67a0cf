package pool

import (
	"container/heap"
)

// An order is one of the ways in which a section ranks its entries.
type order uint8

const (
	// bestFirst puts the highest priority first. Entries of equal priority stay in the order of their submission.
	bestFirst order = iota
	// worstFirst puts the lowest effective priority first, and among equals the youngest entry.
	worstFirst
	rankings
)

// A ranking is a heap of entries. Each entry knows its own place in the heap.
type ranking struct {
	order   order
	entries []*Entry
}

// first returns the top entry, or nil if the ranking is empty.
func (r *ranking) first() *Entry {
	if len(r.entries) == 0 {
		return nil
	}
	return r.entries[0]
}

// set puts an entry where it now belongs in the ranking, or takes it out if ranked is false.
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

// Package waiters tells callers the outcome of the transactions that they wait for.
package waiters

import (
	"slices"
	"sync"
)

// A Registry knows the waiters by the bytes of their transaction. Several may wait for the same
// bytes. Each has then submitted a copy of its own, so one outcome answers only the oldest.
//
// The zero value has no waiters. The methods are safe for concurrent use, and never wait for a waiter.
type Registry[Outcome any] struct {
	mu     sync.Mutex
	queues map[string][]chan Outcome // oldest first, and never empty
}

// Add registers a waiter for tx, whose channel gets at most one outcome. The caller adds before it
// submits tx, so that it cannot miss the outcome, and calls remove when it no longer waits.
func (r *Registry[Outcome]) Add(tx []byte) (outcome <-chan Outcome, remove func()) {
	key := string(tx)
	waiter := make(chan Outcome, 1)

	r.mu.Lock()
	defer r.mu.Unlock()
	if r.queues == nil {
		r.queues = make(map[string][]chan Outcome)
	}
	r.queues[key] = append(r.queues[key], waiter)
	return waiter, func() { r.remove(key, waiter) }
}

func (r *Registry[Outcome]) remove(key string, waiter chan Outcome) {
	r.mu.Lock()
	defer r.mu.Unlock()
	others := slices.DeleteFunc(r.queues[key], func(c chan Outcome) bool { return c == waiter })
	r.setQueue(key, others)
}

// Answer gives an outcome to the oldest waiter for tx, if there is one.
func (r *Registry[Outcome]) Answer(tx []byte, outcome Outcome) {
	r.mu.Lock()
	defer r.mu.Unlock()
	queue := r.queues[string(tx)]
	if len(queue) == 0 {
		return
	}
	queue[0] <- outcome
	r.setQueue(string(tx), queue[1:])
}

// Empty reports whether nobody waits, so that a caller can skip a whole block.
func (r *Registry[Outcome]) Empty() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.queues) == 0
}

func (r *Registry[Outcome]) setQueue(key string, queue []chan Outcome) {
	if len(queue) == 0 {
		delete(r.queues, key)
	} else {
		r.queues[key] = queue
	}
}

package transport

import (
	"context"
	"maps"
	"sync"
	"time"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

const (
	// eagerBackoff is what a call from the peer would cut the longest backoff to.
	eagerBackoff = maxBackoff / firmParts
	// eagerSpacing lengthens the eager backoff when many links wait, so that together they make a
	// few hundred calls a second at most.
	eagerSpacing = 5 * time.Millisecond
)

// A redialer decides how long a node's links may pause between calls to peers that are away.
//
// A peer that comes back usually dials at once, so the pauses can be long. A node behind a firewall
// gets no such call, and has to keep trying instead. A node assumes that it is behind a firewall if
// it has no listener, or if some peer had not dialed it when that peer was last seen alive. A wrong
// guess costs only a few calls.
type redialer struct {
	listens bool

	mu sync.Mutex
	// nonCallers outlast an epoch, so that the next one connects as promptly.
	nonCallers map[crypto.PublicKey]struct{}
	waiting    int // links in awaitPeer
}

func newRedialer(listens bool) *redialer {
	return &redialer{listens: listens, nonCallers: make(map[crypto.PublicKey]struct{})}
}

// note records whether a peer that is alive has dialed this node.
func (r *redialer) note(peer crypto.PublicKey, dialed bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if dialed {
		delete(r.nonCallers, peer)
	} else {
		r.nonCallers[peer] = struct{}{}
	}
}

// retain forgets the keys that are no longer peers.
func (r *redialer) retain(isPeer func(crypto.PublicKey) bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	maps.DeleteFunc(r.nonCallers, func(key crypto.PublicKey, _ struct{}) bool { return !isPeer(key) })
}

// awaitPeer pauses between two calls to a peer that is away.
func (r *redialer) awaitPeer(ctx context.Context, retry *backoff, interrupt lifecycle.Signal) {
	r.mu.Lock()
	r.waiting++
	longest := maxBackoff
	if !r.listens || len(r.nonCallers) > 0 {
		longest = min(max(eagerBackoff, time.Duration(r.waiting)*eagerSpacing), maxBackoff)
	}
	r.mu.Unlock()

	retry.wait(ctx, longest, interrupt)

	r.mu.Lock()
	defer r.mu.Unlock()
	r.waiting--
}

package chain

import (
	"fmt"
	"maps"
	"sync"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A tally keeps each peer's latest vote for the heights that are soon to be signed. It checks a
// signature only to use it, so a peer can waste one check for each height.
type tally struct {
	changed signal

	mu     sync.Mutex
	signed Height
	votes  map[Height]map[crypto.PublicKey]*ballot
}

type ballot struct {
	vote
	checked, forged bool
}

func newTally() *tally {
	return &tally{changed: make(signal, 1), votes: make(map[Height]map[crypto.PublicKey]*ballot)}
}

func (t *tally) add(from crypto.PublicKey, v vote) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if v.height <= t.signed || v.height-t.signed > 2*window {
		return
	}
	if t.votes[v.height] == nil {
		t.votes[v.height] = make(map[crypto.PublicKey]*ballot)
	}
	if old := t.votes[v.height][from]; old == nil || !old.forged && old.vote != v {
		t.votes[v.height][from] = &ballot{vote: v}
		t.changed.raise()
	}
}

func (t *tally) forget(signed Height) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.signed = signed
	maps.DeleteFunc(t.votes, func(h Height, _ map[crypto.PublicKey]*ballot) bool { return h <= signed })
}

// judge returns own with signatures once it has enough, and an error once it never can have.
func (t *tally) judge(e *epoch, own *header) (*header, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	digest := own.digest()
	var agreeing, others dag.Stake
	states := make(map[crypto.Digest]dag.Stake)
	var commonest crypto.Digest
	for _, v := range e.validators {
		switch b := t.votes[own.height][v.Key]; {
		case b == nil || b.forged:
		case b.header == digest:
			agreeing += v.Stake
		default:
			others, states[b.state] = others+v.Stake, states[b.state]+v.Stake
			if states[b.state] > states[commonest] {
				commonest = b.state
			}
		}
	}
	if total := e.committee.TotalStake(); others > total-e.threshold() { // which is more than can be faulty
		if commonest == own.state {
			return nil, fmt.Errorf("%w at height %d: stake %d of %d signed other validators or another block", ErrDiverged, own.height, others, total)
		}
		return nil, fmt.Errorf("%w at height %d: its state hash is %v, but stake %d of %d signed others, most of it %v",
			ErrDiverged, own.height, own.state, others, total, commonest)
	}
	if agreeing < e.threshold() {
		return nil, nil
	}
	return t.collect(e, own, digest), nil
}

// collect returns nil if too many of the votes are forged.
func (t *tally) collect(e *epoch, own *header, digest crypto.Digest) *header {
	signed, statement := &header{head: own.head, state: own.state, next: own.next}, e.statement(digest)
	var stake dag.Stake
	for a, v := range e.validators {
		b := t.votes[own.height][v.Key]
		if b == nil || b.header != digest {
			continue
		}
		if !b.checked {
			b.checked, b.forged = true, !e.committee.Verify(dag.Author(a), statement, b.signature)
		}
		if b.forged {
			continue
		}
		signed.signatures = append(signed.signatures, signature{dag.Author(a), b.signature})
		if stake += v.Stake; stake >= e.threshold() {
			return signed
		}
	}
	return nil
}

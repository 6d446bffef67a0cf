package chain

import (
	"fmt"
	"maps"
	"sync"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A tally keeps each peer's latest vote for the heights that are soon to be signed. It checks a
// signature only to use it, so a peer can waste one check for each height.
type tally struct {
	changed signal

	mu     sync.Mutex
	signed format.Height
	votes  map[format.Height]map[crypto.PublicKey]*ballot
}

type ballot struct {
	vote
	checked, forged bool
}

func newTally() *tally {
	return &tally{changed: make(signal, 1), votes: make(map[format.Height]map[crypto.PublicKey]*ballot)}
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

func (t *tally) forget(signed format.Height) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.signed = signed
	maps.DeleteFunc(t.votes, func(h format.Height, _ map[crypto.PublicKey]*ballot) bool { return h <= signed })
}

// judge returns own with signatures once it has enough, and an error once it never can have.
func (t *tally) judge(e *format.Epoch, own *format.Header) (*format.Header, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	digest := own.Digest()
	var agreeing, others dag.Stake
	states := make(map[crypto.Digest]dag.Stake)
	var commonest crypto.Digest
	for _, v := range e.Validators {
		switch b := t.votes[own.Height][v.Key]; {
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
	if total := e.Committee.TotalStake(); others > total-e.Threshold() { // which is more than can be faulty
		if commonest == own.State {
			return nil, fmt.Errorf("%w at height %d: stake %d of %d signed other validators or another block", ErrDiverged, own.Height, others, total)
		}
		return nil, fmt.Errorf("%w at height %d: its state hash is %v, but stake %d of %d signed others, most of it %v",
			ErrDiverged, own.Height, own.State, others, total, commonest)
	}
	if agreeing < e.Threshold() {
		return nil, nil
	}
	return t.collect(e, own, digest), nil
}

// collect returns nil if too many of the votes are forged.
func (t *tally) collect(e *format.Epoch, own *format.Header, digest crypto.Digest) *format.Header {
	signed, statement := &format.Header{Head: own.Head, State: own.State, Next: own.Next}, e.Statement(digest)
	var stake dag.Stake
	for a, v := range e.Validators {
		b := t.votes[own.Height][v.Key]
		if b == nil || b.header != digest {
			continue
		}
		if !b.checked {
			b.checked, b.forged = true, !e.Committee.Verify(dag.Author(a), statement, b.signature)
		}
		if b.forged {
			continue
		}
		signed.Signatures = append(signed.Signatures, format.Signature{Author: dag.Author(a), Signature: b.signature})
		if stake += v.Stake; stake >= e.Threshold() {
			return signed
		}
	}
	return nil
}

package abcinode

import (
	"iter"
	"slices"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A landing is what a block has done with a transaction that was ordered.
type landing struct {
	hash txHash
	// parcel is the id of its envelope with Version2. byPeer is set if this node is a validator, and another has proposed it.
	parcel crypto.Digest
	byPeer bool
	// result is nil if it was left out. rejected is set if ProcessProposal has refused to add just this one, and alone if the block has no other.
	result          *abci.ExecTxResult
	rejected, alone bool
}

// landings takes the screen of the deliveries, and the results of the transactions that it has kept.
func (n *Node) landings(block *chain.Block, deliveries []delivery, s *screen, results []*abci.ExecTxResult) iter.Seq[landing] {
	validates := slices.ContainsFunc(block.Validators, func(v chain.Validator) bool { return v.Key == n.key })
	empty := len(results) == 0
	return func(yield func(landing) bool) {
		screened := 0
		for _, d := range deliveries {
			l := landing{byPeer: validates && block.Validators[d.Proposer].Key != n.key, alone: empty}
			if n.origin.version == Version2 {
				l.parcel = chain.TransactionHash(d.Data)
			}
			for _, tx := range d.txs {
				l.hash = hashOf(tx)
				l.result = nil
				if !d.crowdedOut {
					if s.kept[screened] == 1 {
						l.result, results = results[0], results[1:]
					}
					l.rejected = s.rejected[screened]
					screened++
				}
				if !yield(l) {
					return
				}
			}
		}
	}
}

// committed follows a Commit, which has reset the check state.
func (m *mempool) committed(now time.Time, landings iter.Seq[landing], s *state) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.state = s
	m.strays = strays{}
	m.fresh = false
	var touched lines
	for l := range landings {
		if m.origin.version == Version2 && l.result != nil && l.result.IsOK() {
			m.recent.add(l.hash)
		}
		if e := m.sentTwin(l.hash); e != nil {
			m.land(now, e, l, &touched)
		}
	}
	m.tidy(touched)
}

// sentTwin returns an entry that has a hash, or nil. One that is in a parcel comes first.
func (m *mempool) sentTwin(hash txHash) *entry {
	twins := m.entries[hash]
	if len(twins) == 0 {
		return nil
	}
	return twins[max(slices.IndexFunc(twins, func(e *entry) bool { return e.parcel != nil }), 0)]
}

func (m *mempool) land(now time.Time, e *entry, l landing, touched *lines) {
	own := e.parcel != nil && e.parcel.id == l.parcel
	if m.origin.version == Version1 { // Its envelopes are all alike.
		own = l.result != nil || e.parcel != nil && !l.byPeer
	}
	executed := outcome{height: m.state.Height, result: l.result}
	switch {
	case l.result == nil && own:
		m.leaveOut(now, e, l, touched)
	case l.result == nil:
	case l.result.IsOK(), own && e.failure == nil:
		m.end(e, executed, touched)
	case own:
		m.end(e, *e.failure, touched)
	case e.failure == nil:
		e.failure = &executed
		e.line.suspect = true
	}
}

// leaveOut has an entry sent again, unless ProcessProposal seems to object to the transaction itself, and not to the block's size.
func (m *mempool) leaveOut(now time.Time, e *entry, l landing, touched *lines) {
	if l.rejected {
		e.setbacks++
	}
	hopeless := l.rejected && l.alone || e.setbacks >= maxSetbacks
	if hopeless || e.forwarded {
		height := m.state.Height
		m.end(e, outcome{height: height, err: refusal("it was dropped from block %d, which ProcessProposal had rejected", m.origin.appHeight(height))}, touched)
		return
	}
	if now.Sub(e.since) >= maxAge {
		m.drop(e, errTooOld, touched)
		return
	}
	m.retryAnew(e, touched)
}

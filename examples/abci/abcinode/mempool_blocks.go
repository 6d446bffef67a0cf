package abcinode

import (
	"iter"
	"slices"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A txReport tells what a block has done with one transaction that was ordered.
type txReport struct {
	hash txHash
	// batch is the id of the transaction's envelope, with Version2. byPeer is set if this node is a validator, and a
	// different validator has proposed the transaction.
	batch  crypto.Digest
	byPeer bool
	// result is nil if the transaction was left out. rejected is set if ProcessProposal has rejected it when it was
	// added by itself, and alone is set if the block has no other transaction.
	result          *abci.ExecTxResult
	rejected, alone bool
}

// txReports yields a report for each transaction of the deliveries. The results are those of the transactions that the
// filter has kept.
func (n *Node) txReports(block *chain.Block, deliveries []delivery, s *proposalFilter, results []*abci.ExecTxResult) iter.Seq[txReport] {
	validates := slices.ContainsFunc(block.Validators, func(v chain.Validator) bool { return v.Key == n.key })
	empty := len(results) == 0
	return func(yield func(txReport) bool) {
		index := 0 // among the transactions that the filter has seen
		for _, d := range deliveries {
			l := txReport{byPeer: validates && block.Validators[d.Proposer].Key != n.key, alone: empty}
			if n.origin.version == Version2 {
				l.batch = chain.TransactionHash(d.Data)
			}
			for _, tx := range d.txs {
				l.hash = hashOf(tx)
				l.result = nil
				if !d.crowdedOut {
					if s.kept[index] == 1 {
						l.result, results = results[0], results[1:]
					}
					l.rejected = s.rejected[index]
					index++
				}
				if !yield(l) {
					return
				}
			}
		}
	}
}

// committed updates the entries after a block's Commit, which has reset the check state.
func (m *mempool) committed(now time.Time, txReports iter.Seq[txReport], s *state) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.state = s
	m.strays = strays{}
	m.fresh = false
	var touched queues
	for l := range txReports {
		if m.origin.version == Version2 && l.result != nil && l.result.IsOK() {
			m.recent.add(l.hash)
		}
		if e := m.sentTwin(l.hash); e != nil {
			m.applyReport(now, e, l, &touched)
		}
	}
	m.tidy(touched)
}

// sentTwin returns an entry with the given hash, or nil. It prefers an entry that is in a batch.
func (m *mempool) sentTwin(hash txHash) *entry {
	twins := m.entries[hash]
	if len(twins) == 0 {
		return nil
	}
	return twins[max(slices.IndexFunc(twins, func(e *entry) bool { return e.batch != nil }), 0)]
}

func (m *mempool) applyReport(now time.Time, e *entry, l txReport, touched *queues) {
	own := e.batch != nil && e.batch.id == l.batch
	if m.origin.version == Version1 { // Its envelopes are all alike.
		own = l.result != nil || e.batch != nil && !l.byPeer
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
		e.queue.suspect = true
	}
}

// leaveOut handles an entry that its block has left out. The entry is sent again, unless ProcessProposal seems to
// object to the transaction itself, and not just to the size of the block.
func (m *mempool) leaveOut(now time.Time, e *entry, l txReport, touched *queues) {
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

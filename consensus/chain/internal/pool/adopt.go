package pool

import (
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A leaver is a validator that has left, as one that stays sees it. Its leftovers are the
// transactions that it had taken, and that no block has.
type leaver struct {
	key crypto.PublicKey
	tray
	// requests are the last whose transactions were adopted, which is not done twice.
	requests []mesh.RequestID
	// adopted is the cost of all since the leaver was last a validator, and of what was left of earlier ones then.
	adopted int64
}

func (p *Pool) leaver(key crypto.PublicKey) *leaver {
	for _, l := range p.leavers {
		if l.key == key {
			return l
		}
	}
	return nil
}

// MaxBatchCost returns the most that one request may hand over.
func (p *Pool) MaxBatchCost() int { return max(tuning.ReplyBytes, p.rules.MaxCost()) }

// HasAdopted reports whether the transactions of a request have been adopted.
func (p *Pool) HasAdopted(from crypto.PublicKey, id mesh.RequestID) bool {
	l := p.leaver(from)
	return l != nil && slices.Contains(l.requests, id)
}

// MayAdopt reports whether a leaver's pool could have held some transactions, beside those that it
// has handed over before. That is a full queue, as much again for what it had adopted, and its Core's budget.
func (p *Pool) MayAdopt(from crypto.PublicKey, txs []string) bool {
	total := int64(totalCost(txs))
	if l := p.leaver(from); l != nil {
		total += l.adopted
	}
	return total <= 2*tuning.QueueBytes+int64(p.rules.MaxBlockBytes/2)
}

// Adopt queues a leaver's transactions in a tray of their own.
func (p *Pool) Adopt(from crypto.PublicKey, id mesh.RequestID, txs []string) {
	l := p.leaver(from)
	if l == nil {
		l = &leaver{key: from}
		p.leavers = append(p.leavers, l)
	}
	l.requests = append(l.requests, id)
	if len(l.requests) > tuning.RememberedHandOvers {
		l.requests = l.requests[1:]
	}
	l.adopted += int64(totalCost(txs))
	l.pushBack(txs...)
}

// Enter begins an epoch, whose Core has nothing yet. Its validators may hand over anew when they next
// leave. A leaver is forgotten once it is no peer, and its leftovers are gone.
func (p *Pool) Enter(e *format.Epoch) {
	p.Recall()
	p.Resume()
	for _, l := range p.leavers {
		if e.Has(l.key) {
			l.adopted = int64(l.queuedCost)
		}
	}
	p.leavers = slices.DeleteFunc(p.leavers, func(l *leaver) bool { return len(l.queued) == 0 && !p.mesh.IsPeer(l.key) })
}

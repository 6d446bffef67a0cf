package pool

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
)

// A tray is the transactions of one origin, in the order in which they came: those of the node's own
// clients, or the leftovers of one validator that has left. The zero value is empty.
type tray struct {
	queued     []string
	queuedCost int
	// quota is how many of the queued may be handed to the Core while the pool is held.
	quota int

	// handed has those that the Core has. Equal bytes are as many transactions as were submitted.
	handed     map[string]handed
	handedCost int
	// handedAt is the number of its last handing, counted over all trays.
	handedAt uint64
	// Those up to handing number doubted are in doubt, and cost doubtedCost.
	doubted     uint64
	doubtedCost int
}

type handed struct {
	// last is the number of the handing of the last copy.
	last   uint64
	copies int
}

func totalCost(txs []string) (total int) {
	for _, tx := range txs {
		total += format.Cost(len(tx))
	}
	return total
}

func (l *tray) pushBack(txs ...string) {
	l.queued = append(l.queued, txs...)
	l.queuedCost += totalCost(txs)
}

func (l *tray) pushFront(txs []string) {
	l.queued = slices.Insert(l.queued, 0, txs...)
	l.queuedCost += totalCost(txs)
}

// nextCost returns the cost of the first queued transaction, which must be there.
func (l *tray) nextCost() int { return format.Cost(len(l.queued[0])) }

func (l *tray) pop() string {
	tx := l.queued[0]
	l.queuedCost -= l.nextCost()
	l.queued[0] = "" // so that its bytes can be freed
	l.queued = l.queued[1:]
	return tx
}

// popBatch removes the first queued transactions, as many as fit into a cost, and at least one.
func (l *tray) popBatch(room int) []string {
	var txs []string
	for len(l.queued) > 0 && (txs == nil || l.nextCost() <= room) {
		room -= l.nextCost()
		txs = append(txs, l.pop())
	}
	return txs
}

// ready reports whether a transaction waits, and may be handed to the Core.
func (l *tray) ready(held bool) bool { return len(l.queued) > 0 && (!held || l.quota > 0) }

// precedes reports whether the tray has a better claim to the Core than another: it has less there, or
// as much and has waited longer.
func (l *tray) precedes(other *tray) bool {
	return cmp.Or(cmp.Compare(l.handedCost, other.handedCost), cmp.Compare(l.handedAt, other.handedAt)) < 0
}

// hand moves the first queued transaction to those that the Core has, and returns it.
func (l *tray) hand(number uint64) string {
	if l.handed == nil {
		l.handed = make(map[string]handed)
	}
	tx := l.pop()
	l.quota = max(l.quota-1, 0)
	l.handedAt = number
	l.handed[tx] = handed{last: number, copies: l.handed[tx].copies + 1}
	l.handedCost += format.Cost(len(tx))
	return tx
}

// settle forgets one copy of a handed transaction, and reports whether there was one.
func (l *tray) settle(tx []byte) bool {
	h, found := l.handed[string(tx)]
	if !found {
		return false
	}
	l.handedCost -= format.Cost(len(tx))
	if h.last <= l.doubted {
		l.doubtedCost -= format.Cost(len(tx))
	}
	h.copies--
	if h.copies == 0 {
		delete(l.handed, string(tx))
	} else {
		l.handed[string(tx)] = h
	}
	return true
}

// takeBack forgets the transactions that were handed up to a number, which includes any in doubt. It returns them oldest first.
func (l *tray) takeBack(upTo uint64) []string {
	byAge := func(a, b string) int { return cmp.Compare(l.handed[a].last, l.handed[b].last) }
	var txs []string
	for _, tx := range slices.SortedFunc(maps.Keys(l.handed), byAge) {
		if l.handed[tx].last > upTo {
			break
		}
		for range l.handed[tx].copies {
			txs = append(txs, tx)
		}
		delete(l.handed, tx)
	}
	l.handedCost -= totalCost(txs)
	l.doubtedCost = 0
	return txs
}

func (l *tray) check() error {
	if total := totalCost(l.queued); total != l.queuedCost {
		return fmt.Errorf("the queued transactions cost %d, and %d is on the books", total, l.queuedCost)
	}
	var total, doubted int
	for tx, h := range l.handed {
		total += h.copies * format.Cost(len(tx))
		if h.last <= l.doubted {
			doubted += h.copies * format.Cost(len(tx))
		}
	}
	if doubted != l.doubtedCost {
		return fmt.Errorf("the transactions in doubt cost %d, and %d is on the books", doubted, l.doubtedCost)
	}
	if total != l.handedCost {
		return fmt.Errorf("the handed transactions cost %d, and %d is on the books", total, l.handedCost)
	}
	return nil
}

package chain

import (
	"cmp"
	"maps"
	"slices"
	"sync"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// queueBytes limits the transactions that wait to be handed to a Core.
const queueBytes = 8 << 20

// A pool follows a validator's transactions until a block has them, so that it knows which missed an
// epoch. Each is queued or handed to the current Core.
//
// It hands over half of the validator's share of a block. The other half is for what an earlier run had proposed.
type pool struct {
	mu          sync.Mutex
	queue       []string
	queueCost   int
	handed      map[string]handed
	handedCost  int
	handedCount uint64
	// held is set while blocks wait to be applied, since more of them would only wait longer. Then
	// only quota transactions are handed over.
	held  bool
	quota int
	// changed is closed when there may be more room or more work. It is nil if nobody waits.
	changed chan struct{}
}

type handed struct {
	order  uint64
	copies int
}

func newPool() *pool { return &pool{handed: make(map[string]handed)} }

func (p *pool) watch() <-chan struct{} {
	if p.changed == nil {
		p.changed = make(chan struct{})
	}
	return p.changed
}

func (p *pool) wake() {
	if p.changed != nil {
		close(p.changed)
		p.changed = nil
	}
}

// add queues a copy of tx, or returns a channel to wait on for room.
func (p *pool) add(tx []byte) (changed <-chan struct{}) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.queueCost >= queueBytes {
		return p.watch()
	}
	p.queue, p.queueCost = append(p.queue, string(tx)), p.queueCost+format.Cost(len(tx))
	p.wake()
	return nil
}

func (p *pool) pop() string {
	tx := p.queue[0]
	p.queue[0], p.queue = "", p.queue[1:]
	if p.queueCost -= format.Cost(len(tx)); p.queueCost < queueBytes {
		p.wake()
	}
	return tx
}

// hand returns the next transaction for the Core of e, or a channel to wait on.
func (p *pool) hand(e *format.Epoch) (tx string, changed <-chan struct{}) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.queue) == 0 || p.held && p.quota <= 0 || p.handedCost+format.Cost(len(p.queue[0])) > e.Share()/2 {
		return "", p.watch()
	}
	tx = p.pop()
	p.handedCount, p.quota = p.handedCount+1, max(p.quota-1, 0)
	p.handed[tx], p.handedCost = handed{p.handedCount, p.handed[tx].copies + 1}, p.handedCost+format.Cost(len(tx))
	return tx, nil
}

// hold lets what is queued go, and if held is set nothing more until the next call.
func (p *pool) hold(held bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.held {
		p.wake()
	}
	p.held, p.quota = held, len(p.queue)
}

func (p *pool) settle(tx string) {
	h, found := p.handed[tx]
	if h.copies--; h.copies > 0 {
		p.handed[tx] = h
	} else {
		delete(p.handed, tx)
	}
	if found {
		p.handedCost -= format.Cost(len(tx))
	}
}

// withdraw forgets a transaction that the Core did not take.
func (p *pool) withdraw(tx string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.settle(tx)
}

// delivered forgets the own transactions of a block. If several crashes have filled the validator's share,
// some of the others may have been dropped. It then gives them up, and returns them.
func (p *pool) delivered(e *format.Epoch, self dag.Author, block *format.Block) (lost []string) {
	p.mu.Lock()
	var spent int
	for _, tx := range block.Transactions {
		if tx.Proposer == self {
			p.settle(string(tx.Data))
			spent += format.Cost(len(tx.Data))
		}
	}
	p.wake()
	p.mu.Unlock()
	if spent > e.Share()/2 && spent+format.Cost(e.Rules.Params.MaxTransactionBytes) > e.Share() {
		return p.abandon()
	}
	return nil
}

// takeBack empties handed, and returns it oldest first.
func (p *pool) takeBack() (txs []string) {
	for _, tx := range slices.SortedFunc(maps.Keys(p.handed), func(a, b string) int { return cmp.Compare(p.handed[a].order, p.handed[b].order) }) {
		txs = append(txs, slices.Repeat([]string{tx}, p.handed[tx].copies)...)
	}
	clear(p.handed)
	p.handedCost = 0
	p.wake()
	return txs
}

// recall queues again what a Core that has stopped can no longer get into a block.
func (p *pool) recall() {
	p.mu.Lock()
	txs := p.takeBack()
	p.mu.Unlock()
	p.putBack(txs)
}

// abandon gives up what is handed over, since its fate is unknown, and returns it.
func (p *pool) abandon() []string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.takeBack()
}

// take removes up to about size from the queue, or returns a channel to wait on.
func (p *pool) take(size int) (txs []string, changed <-chan struct{}) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.queue) == 0 {
		return nil, p.watch()
	}
	for len(p.queue) > 0 {
		if size -= format.Cost(len(p.queue[0])); size < 0 && len(txs) > 0 {
			break
		}
		txs = append(txs, p.pop())
	}
	return txs, nil
}

// putBack queues transactions first, however full the queue is.
func (p *pool) putBack(txs []string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, tx := range txs {
		p.queueCost += format.Cost(len(tx))
	}
	p.queue = slices.Insert(p.queue, 0, txs...)
	p.wake()
}

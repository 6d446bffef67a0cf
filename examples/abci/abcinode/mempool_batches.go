package abcinode

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

const (
	// overdueAfter is how long a batch may be under way before the node asks the chain what has become of it. The node
	// then also rechecks the batch's queue, even if nothing waits there.
	overdueAfter = 2 * time.Second
	// overdueChecks is about how many entries are rechecked at a time for that reason.
	overdueChecks = 1024
	// sendRest is the pause after the chain has not taken a batch.
	sendRest = 500 * time.Millisecond
	// maxSetbacks is how often a transaction may be turned down although CheckTx passes it.
	maxSetbacks = 10
	// maxAge is when the node gives up on a transaction. It is longer than the chain's pool keeps trying.
	maxAge = 15 * time.Minute
)

var errTooOld = fmt.Errorf("no block has had it for %v", maxAge)

// A batch is some consecutive entries of one queue, which the chain orders as one envelope.
type batch struct {
	entries  []*entry
	envelope []byte
	// id is the chain's name of the envelope.
	id       crypto.Digest
	priority chain.Priority
	packedAt time.Time
	// takenAt is when the chain has accepted it, or zero.
	takenAt time.Time
}

func (p *batch) queue() *queue { return p.entries[0].queue }

func (p *batch) overdue(now time.Time) bool {
	return !p.takenAt.IsZero() && now.Sub(p.takenAt) >= overdueAfter
}

// gas returns what an entry adds to the weight of its batch. It includes the declared gas, so that a batch which seems
// to fit a block here also fits by [gasExecutor.Describe].
func (e *entry) gas() int64 {
	wanted := uint64(max(e.response.GasWanted, 0))
	return int64(min(max(wanted, declaredGas(e.tx)), chainBlockWeight))
}

// pack makes a batch of entries that are waiting. With Version1 there must be exactly one.
func (m *mempool) pack(now time.Time, entries []*entry) *batch {
	p := &batch{entries: entries, priority: math.MaxInt64, packedAt: now}
	var c contents
	for _, e := range entries {
		c.txs = append(c.txs, e.tx)
		c.attempt = max(c.attempt, e.attempt)
		c.gas += chain.Weight(e.gas())
		p.priority = min(p.priority, e.priority) // One high fee must not carry many low ones.
		e.batch = p
		e.escaped = true
		e.queue.sent++
		m.waiting.add(e, -1)
	}
	p.envelope = m.origin.version.seal(c)
	p.id = chain.TransactionHash(p.envelope)
	return p
}

// unpack lets an entry wait again.
func (m *mempool) unpack(e *entry) {
	if e.batch != nil {
		e.batch = nil
		e.queue.sent--
		m.waiting.add(e, 1)
	}
}

// retry lets an entry wait for a new batch, after its batch has failed for good. It drops an entry that a recheck has
// refused meanwhile.
func (m *mempool) retry(e *entry, touched *queues) {
	if e.refusal != nil {
		m.drop(e, e.refusal, touched)
		return
	}
	m.unpack(e)
}

// retryAnew is like retry, but the new envelope will have different bytes. They are random, or a faulty validator could
// order the same bytes first, and the chain would leave the envelope out as a repeat.
func (m *mempool) retryAnew(e *entry, touched *queues) {
	e.attempt = rand.Uint32()
	m.retry(e, touched)
}

// current returns the entries that still belong to the batch.
func (p *batch) current() (list []*entry) {
	for _, e := range p.entries {
		if e.batch == p {
			list = append(list, e)
		}
	}
	return list
}

// due returns the accounts whose queues should be rechecked and sent now. blocked is set if some queue is waiting for a
// block to clear a stray.
func (m *mempool) due(now time.Time) (accounts []string, blocked bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	budget := overdueChecks
	for account, l := range m.queues { // Each has its turn at the budget, since the order is random.
		waits := l.sent < len(l.entries)
		first := l.entries[0].batch
		switch {
		case waits && m.strays.spoil(account):
			blocked = true
		case m.maySend(now, l), l.suspect:
			accounts = append(accounts, account)
		case budget > 0 && l.checked != m.state && first != nil && first.overdue(now):
			budget -= len(l.entries)
			accounts = append(accounts, account)
		}
	}
	return accounts, blocked
}

func (m *mempool) maySend(now time.Time, l *queue) bool {
	free := l.sent == 0 || !m.ordered(l)
	return free && l.sent < len(l.entries) && !now.Before(l.restUntil) && !m.strays.spoil(l.account)
}

// next returns the batches that an account is to send now, in that order. Its queue must have been checked.
func (m *mempool) next(now time.Time, account string) (batches []*batch) {
	m.mu.Lock()
	defer m.mu.Unlock()
	l := m.queues[account]
	if l == nil || !m.maySend(now, l) {
		return nil
	}
	entries := l.entries
	if m.ordered(l) {
		entries = entries[:m.fitting(entries)]
		if m.origin.version == Version2 {
			batches = append(batches, m.pack(now, slices.Clone(entries)))
		}
	}
	for _, e := range entries {
		if e.batch == nil {
			batches = append(batches, m.pack(now, []*entry{e}))
		}
	}
	return slices.DeleteFunc(batches, func(p *batch) bool { return m.holdBack(now, p) })
}

// fitting returns how many of the first entries fit into one block, and with Version2 into one envelope. The result is
// at least 1.
func (m *mempool) fitting(entries []*entry) int {
	params := m.state.params
	gas := params.Block.MaxGas
	room := m.origin.roomInBlock(params)
	if m.origin.version == Version2 {
		room = min(room, m.origin.maxTxBytes)
		entries = entries[:min(len(entries), maxBatchTxs)]
	}
	for i, e := range entries {
		gas -= e.gas()
		room -= m.origin.sizeInBlock(e.tx)
		if i > 0 && (room < 0 || params.Block.MaxGas >= 0 && gas < 0) {
			return i
		}
	}
	return len(entries)
}

// withdraw gives up a batch that the chain has refused while its client was still waiting. The later entries of the
// same account are given up too, since they depend on it.
func (m *mempool) withdraw(p *batch, reason error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	var touched queues
	for _, e := range p.current() {
		useless := []*entry{e}
		if e.queue.account != "" {
			useless = e.queue.entries
		}
		for _, e := range useless {
			m.abandon(e, reason, &touched)
		}
	}
	m.tidy(touched)
}

// sent records the chain's answer to the submission of a batch. The entries' clients may have gone, so after an error
// the node itself tries again.
func (m *mempool) sent(now time.Time, p *batch, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err == nil {
		p.takenAt = now
		return
	}
	var touched queues
	mayRepeat := m.origin.version == Version2 || !errors.Is(err, consensus.ErrOutcomeUnknown)
	for _, e := range p.current() {
		e.queue.restUntil = now.Add(sendRest)
		if errors.Is(err, consensus.ErrInvalidTransaction) {
			e.setbacks++
		}
		if mayRepeat && e.setbacks < maxSetbacks && now.Sub(e.since) < maxAge {
			m.retry(e, &touched)
		} else {
			m.abandon(e, err, &touched)
		}
	}
	m.tidy(touched)
}

// overdue returns the batches that the chain has had for a while.
func (m *mempool) overdue(now time.Time) (batches []*batch) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, l := range m.queues {
		var last *batch
		for _, e := range l.entries {
			if p := e.batch; p != nil && p != last && p.overdue(now) {
				batches = append(batches, p)
				last = p
			}
		}
	}
	return batches
}

// traced acts on the chain's receipt for a batch that is overdue.
func (m *mempool) traced(now time.Time, p *batch, receipt chain.Receipt) {
	m.mu.Lock()
	defer m.mu.Unlock()
	var touched queues
	for _, e := range p.current() {
		switch {
		case now.Sub(e.since) >= maxAge:
			m.abandon(e, errTooOld, &touched)
		case receipt.Fate == chain.FateWaiting:
		case receipt.Fate == chain.FateDropped && len(p.entries) == 1:
			m.abandon(e, cmp.Or(e.refusal, errors.New(receipt.Reason)), &touched)
		case m.origin.version == Version2:
			// Either a smaller batch may succeed, or the chain has ordered the same envelope before and has left this
			// one out as a repeat.
			m.retryAnew(e, &touched)
		}
	}
	m.tidy(touched)
}

// priority returns the priority in the chain's pool of the batch that begins with the given transaction. It returns an
// error, which removes the batch from the pool, once that transaction is refused or executed. A batch that the mempool
// does not know is allowed: it was stored by the last run, or was passed on by a validator that has checked it.
func (m *mempool) priority(first txHash) (chain.Priority, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	twins := m.entries[first]
	switch {
	case m.recent.has(first):
		return 0, errors.New("a block has had its first transaction")
	case len(twins) == 0 || twins[0].batch == nil:
		return 0, nil
	}
	return twins[0].batch.priority, twins[0].refusal
}

// drain makes the mempool refuse further transactions, and reports whether it has any that the chain has not taken.
func (m *mempool) drain() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.draining = true
	untaken := func(e *entry) bool { return e.batch == nil || e.batch.takenAt.IsZero() }
	for _, l := range m.queues {
		if slices.ContainsFunc(l.entries, untaken) {
			return true
		}
	}
	return false
}

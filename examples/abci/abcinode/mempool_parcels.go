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
	// overdueAfter is when the node first asks the chain what has become of a parcel, and has its line checked although nothing waits there.
	overdueAfter = 2 * time.Second
	// overdueChecks is about how many entries are so checked at a time.
	overdueChecks = 1024
	// sendRest is the pause after the chain has not taken a parcel.
	sendRest = 500 * time.Millisecond
	// maxSetbacks is how often a transaction may be turned down although CheckTx passes it.
	maxSetbacks = 10
	// maxAge outlasts the attempts of the chain's pool.
	maxAge = 15 * time.Minute
)

var errTooOld = fmt.Errorf("no block has had it for %v", maxAge)

// A parcel is some entries of one line, as the chain has them.
type parcel struct {
	entries  []*entry
	envelope []byte
	// id is the chain's name of the envelope.
	id       crypto.Digest
	priority chain.Priority
	packedAt time.Time
	// takenAt is when the chain has accepted it, or zero.
	takenAt time.Time
}

func (p *parcel) line() *line { return p.entries[0].line }

func (p *parcel) overdue(now time.Time) bool {
	return !p.takenAt.IsZero() && now.Sub(p.takenAt) >= overdueAfter
}

// gas returns what the chain charges for an entry.
func (e *entry) gas() int64 {
	wanted := uint64(max(e.response.GasWanted, 0))
	return int64(min(max(wanted, declaredGas(e.tx)), chainBlockWeight))
}

// pack needs entries that wait, and only one for Version1.
func (m *mempool) pack(now time.Time, entries []*entry) *parcel {
	p := &parcel{entries: entries, priority: math.MaxInt64, packedAt: now}
	var c contents
	for _, e := range entries {
		c.txs = append(c.txs, e.tx)
		c.attempt = max(c.attempt, e.attempt)
		c.gas += chain.Weight(e.gas())
		p.priority = min(p.priority, e.priority) // One high fee must not carry many low ones.
		e.parcel = p
		e.escaped = true
		e.line.sent++
		m.waiting.add(e, -1)
	}
	p.envelope = m.origin.version.seal(c)
	p.id = chain.TransactionHash(p.envelope)
	return p
}

// unpack lets an entry wait again.
func (m *mempool) unpack(e *entry) {
	if e.parcel != nil {
		e.parcel = nil
		e.line.sent--
		m.waiting.add(e, 1)
	}
}

// retry follows a parcel that has not got an entry executed, and never will.
func (m *mempool) retry(e *entry, touched *lines) {
	if e.refusal != nil {
		m.drop(e, e.refusal, touched)
		return
	}
	m.unpack(e)
}

// retryAnew is retry in another envelope. That is drawn, or a faulty validator could have the chain leave it out beforehand.
func (m *mempool) retryAnew(e *entry, touched *lines) {
	e.attempt = rand.Uint32()
	m.retry(e, touched)
}

// current returns those of its entries that are still in the parcel.
func (p *parcel) current() (list []*entry) {
	for _, e := range p.entries {
		if e.parcel == p {
			list = append(list, e)
		}
	}
	return list
}

// due returns the accounts whose lines are to be checked and sent now. blocked is set if one waits for a block to remove a stray.
func (m *mempool) due(now time.Time) (accounts []string, blocked bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	budget := overdueChecks
	for account, l := range m.lines { // Each has its turn at the budget, since the order is random.
		waits := l.sent < len(l.entries)
		first := l.entries[0].parcel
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

func (m *mempool) maySend(now time.Time, l *line) bool {
	free := l.sent == 0 || !m.ordered(l)
	return free && l.sent < len(l.entries) && !now.Before(l.restUntil) && !m.strays.spoil(l.account)
}

// next returns the parcels that an account is to send now, in that order. Its line must have been checked.
func (m *mempool) next(now time.Time, account string) (parcels []*parcel) {
	m.mu.Lock()
	defer m.mu.Unlock()
	l := m.lines[account]
	if l == nil || !m.maySend(now, l) {
		return nil
	}
	entries := l.entries
	if m.ordered(l) {
		entries = entries[:m.fitting(entries)]
		if m.origin.version == Version2 {
			parcels = append(parcels, m.pack(now, slices.Clone(entries)))
		}
	}
	for _, e := range entries {
		if e.parcel == nil {
			parcels = append(parcels, m.pack(now, []*entry{e}))
		}
	}
	return slices.DeleteFunc(parcels, func(p *parcel) bool { return m.gather(now, p) })
}

// fitting returns how many of the first entries one block has room for, and with Version2 one envelope. That is at least 1.
func (m *mempool) fitting(entries []*entry) int {
	params := m.state.params
	gas := params.Block.MaxGas
	room := m.origin.roomInBlock(params)
	if m.origin.version == Version2 {
		room = min(room, m.origin.maxTxBytes)
		entries = entries[:min(len(entries), maxParcelTxs)]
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

// withdraw follows a client's own parcel that the chain has not taken. Those behind it in its account's line are of no use without it.
func (m *mempool) withdraw(p *parcel, reason error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	var touched lines
	for _, e := range p.current() {
		useless := []*entry{e}
		if e.line.account != "" {
			useless = e.line.entries
		}
		for _, e := range useless {
			m.abandon(e, reason, &touched)
		}
	}
	m.tidy(touched)
}

// sent takes the chain's answer to a parcel. The entries' clients may have gone, so after an error the node tries again.
func (m *mempool) sent(now time.Time, p *parcel, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err == nil {
		p.takenAt = now
		return
	}
	var touched lines
	mayRepeat := m.origin.version == Version2 || !errors.Is(err, consensus.ErrOutcomeUnknown)
	for _, e := range p.current() {
		e.line.restUntil = now.Add(sendRest)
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

// overdue returns the parcels that the chain has had for a while.
func (m *mempool) overdue(now time.Time) (parcels []*parcel) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, l := range m.lines {
		var last *parcel
		for _, e := range l.entries {
			if p := e.parcel; p != nil && p != last && p.overdue(now) {
				parcels = append(parcels, p)
				last = p
			}
		}
	}
	return parcels
}

// traced takes what the chain knows of a parcel that is overdue.
func (m *mempool) traced(now time.Time, p *parcel, receipt chain.Receipt) {
	m.mu.Lock()
	defer m.mu.Unlock()
	var touched lines
	for _, e := range p.current() {
		switch {
		case now.Sub(e.since) >= maxAge:
			m.abandon(e, errTooOld, &touched)
		case receipt.Fate == chain.FateWaiting:
		case receipt.Fate == chain.FateDropped && len(p.entries) == 1:
			m.abandon(e, cmp.Or(e.refusal, errors.New(receipt.Reason)), &touched)
		case m.origin.version == Version2:
			// A smaller parcel may do. Or the chain has ordered the same envelope before, and so has not taken it.
			m.retryAnew(e, &touched)
		}
	}
	m.tidy(touched)
}

// priority is the chain's judgement of a parcel whose first transaction has a hash. It has no place in the pool once that is refused or done with.
// One that the mempool does not know was stored by the last run, or passed on by a validator, which has checked it.
func (m *mempool) priority(first txHash) (chain.Priority, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	twins := m.entries[first]
	switch {
	case m.recent.has(first):
		return 0, errors.New("a block has had its first transaction")
	case len(twins) == 0 || twins[0].parcel == nil:
		return 0, nil
	}
	return twins[0].parcel.priority, twins[0].refusal
}

// drain makes the mempool refuse further transactions, and reports whether it has any that the chain has not taken.
func (m *mempool) drain() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.draining = true
	untaken := func(e *entry) bool { return e.parcel == nil || e.parcel.takenAt.IsZero() }
	for _, l := range m.lines {
		if slices.ContainsFunc(l.entries, untaken) {
			return true
		}
	}
	return false
}

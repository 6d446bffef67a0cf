package abcinode

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain"
)

// An application judges a transaction against its check state, which is the state after the last block plus the
// effects of all the transactions that CheckTx has passed since. So an account's second transaction is valid only after
// its first, both in the check state and in a block. The mempool's job is to keep that order. The chain's pool does the
// rest: it limits the room, ranks by priority, and gets each transaction to a validator whatever fails.
//
//	          CheckTx              its queue is free               a block has it
//	client ────────────▶ waiting ───────────────────▶ in a batch ─────────────────▶ ended
//	                        ▲                              │
//	                        └── the block left it out ─────┘
//
// Each account has a queue, with its transactions in the order in which they were checked. Commit resets the check
// state, so a queue is checked again before anything is added to it or sent from it. Transactions leave a queue in
// batches. Only one batch of a queue is under way at a time, and the chain orders a batch as a whole. So no transaction
// can overtake another, even if a block is full, a batch takes two routes, or a faulty validator copies a batch.
//
// The mempool only keeps the books, and never calls the application or the chain. The node makes those calls, and holds
// the application lock while it changes the check state.

const (
	// maxWaiting limits the transactions that wait in queues, since all of them may be rechecked between two blocks. It
	// is CometBFT's default size of a mempool.
	maxWaiting = 5000
	// maxQueue limits one queue. It matters for the shared queue of transactions whose account is not known, since
	// those need not wait and so escape maxWaiting.
	maxQueue = 20_000
	// defaultMempoolBytes is that of [chain.Config.PoolBytes].
	defaultMempoolBytes = 8 << 20
)

var (
	errFull      = fmt.Errorf("%w: the mempool is full", consensus.ErrQueueFull)
	errUnsettled = fmt.Errorf("%w: the account's last transaction was checked and not taken, so repeat that or wait for a block", consensus.ErrQueueFull)
	errDuplicate = fmt.Errorf("%w: the node has it already, or a recent block had it", consensus.ErrInvalidTransaction)
	errTooLarge  = errors.New("it is too large")
)

// A txHash is CometBFT's name of a transaction.
type txHash [sha256.Size]byte

func hashOf(tx []byte) txHash { return sha256.Sum256(tx) }

type mempool struct {
	origin   origin
	maxBytes int

	mu sync.Mutex
	// state is the one after the last Commit.
	state *state
	// queues has the queue of each account. The key "" stands for all accounts that are not known.
	queues map[string]*queue
	// entries has the entries by their hash. Only Version1 can have several for one hash, since it counts each
	// submission as a transaction of its own.
	entries map[txHash][]*entry
	// all and waiting measure the entries, and those of them that are in no batch.
	all, waiting load
	arrivals     uint64

	outbox outbox
	strays strays
	// recent are the transactions that need not be sent again. It stays empty with Version1.
	recent recent
	// fresh is set until the application's first Commit of this run. Before that, the Cosmos SDK's check state is not
	// reliable.
	fresh bool
	// draining is set once the node has been asked to stop.
	draining bool
}

type load struct{ count, bytes int }

func (l *load) add(e *entry, sign int) {
	l.count += sign
	l.bytes += sign * len(e.tx)
}

type queue struct {
	account string
	entries []*entry
	// sent is the number of entries that are in a batch.
	sent int
	// checked is the state after which all the entries were last checked.
	checked *state
	// suspect is set if an entry may have been executed as a copy, outside its batch. Nothing is sent before restUntil.
	suspect   bool
	restUntil time.Time
}

// An entry is a transaction that CheckTx has passed.
type entry struct {
	checked
	// arrival numbers the entries, and since is when this one came.
	arrival uint64
	since   time.Time
	queue   *queue
	// batch is nil while it waits.
	batch *batch
	// setbacks counts how often ProcessProposal, or all the sources, have turned the transaction down.
	setbacks int
	// escaped is set once the entry has been in a batch. From then on, the node cannot be sure that it is never
	// executed.
	escaped bool
	// refusal is set if a recheck has failed while it was in a batch, which may yet get into a block.
	refusal error
	// failure is the result of a copy of the transaction that has failed in another batch. It becomes the outcome only
	// if the copy has used the transaction up. A faulty validator can make any copy fail, by ordering it too early.
	failure *outcome

	// outcome is set before done is closed.
	outcome outcome
	done    chan struct{}
}

// checked is what the application has said of a transaction.
type checked struct {
	submission
	// given is the hash of what was submitted, and hash that of tx, which PrepareProposal may have rewritten.
	given, hash txHash
	response    *abci.ResponseCheckTx
	sdkTraits
}

// An outcome has a result or an error. The height is that of the block which has executed or rejected the transaction, or 0.
type outcome struct {
	height chain.Height
	result *abci.ExecTxResult
	err    error
}

func newMempool(o origin, maxBytes int) *mempool {
	return &mempool{
		origin:   o,
		maxBytes: cmp.Or(maxBytes, defaultMempoolBytes),
		queues:   make(map[string]*queue),
		entries:  make(map[txHash][]*entry),
		fresh:    true,
	}
}

// reset sets the state that a handshake has found.
func (m *mempool) reset(s *state) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.state = s
	m.strays = strays{}
	m.fresh = true
}

// vet returns an error if the mempool cannot take a transaction. If the transaction is a stray, vet returns the
// response that CheckTx gave earlier, and CheckTx must not be called again.
func (m *mempool) vet(c *checked) (*abci.ResponseCheckTx, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	l := m.queues[c.account]
	waits := c.bundled || l != nil && m.ordered(l)
	earlier := m.strays.responses[c.hash]
	switch {
	case m.draining:
		return nil, consensus.ErrStopped
	case m.origin.version == Version2 && (len(m.entries[c.hash]) > 0 || m.recent.has(c.hash)):
		return nil, errDuplicate
	case l != nil && len(l.entries) >= maxQueue:
		return nil, errFull
	case waits && (m.waiting.count >= maxWaiting || m.waiting.bytes >= m.maxBytes):
		return nil, errFull
	case l != nil && !m.ordered(l) && len(m.outbox.batches) > 0 && m.all.bytes >= 2*m.maxBytes: // It must join the outbox.
		return nil, errFull
	case earlier != nil:
		return earlier, nil
	case m.strays.spoil(c.account) || m.strays.full():
		return nil, errUnsettled
	}
	return nil, nil
}

// trusted reports whether CheckTx's refusals can be believed. That is so if the check state consists of just the last
// block and the entries.
func (m *mempool) trusted() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return !m.fresh && len(m.strays.responses) == 0
}

// stray notes a transaction that the check state has, and that does not become an entry.
func (m *mempool) stray(c checked) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.strays.add(c)
}

// add makes an entry for a transaction whose queue has been checked. If the entry need not wait, add also returns its
// batch, which the caller must send.
func (m *mempool) add(now time.Time, c checked) (*entry, *batch) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.strays.remove(c)
	l := m.queues[c.account]
	if l == nil {
		l = &queue{account: c.account, checked: m.state}
		m.queues[c.account] = l
	}
	m.arrivals++
	e := &entry{checked: c, arrival: m.arrivals, since: now, queue: l, done: make(chan struct{})}
	l.entries = append(l.entries, e)
	m.entries[e.hash] = append(m.entries[e.hash], e)
	m.all.add(e, 1)
	m.waiting.add(e, 1)
	if c.bundled || len(l.entries) > 1 && m.ordered(l) {
		return e, nil
	}
	p := m.pack(now, []*entry{e})
	if m.holdBack(now, p) {
		return e, nil
	}
	return e, p
}

// ordered reports whether a queue sends only one batch at a time. The shared queue of unknown accounts must do so only
// if blocks may be too small for all its transactions. Otherwise the chain keeps them in the order of submission.
func (m *mempool) ordered(l *queue) bool { return l.account != "" || m.origin.limits(m.state.params) }

// unchecked returns the entries of an account that the check state lacks. It marks them as checked, so the caller must
// recheck them at once.
func (m *mempool) unchecked(account string) (list []*entry) {
	m.mu.Lock()
	defer m.mu.Unlock()
	l := m.queues[account]
	if l == nil || l.checked == m.state {
		return nil
	}
	l.checked = m.state
	l.suspect = false
	return slices.DeleteFunc(slices.Clone(l.entries), func(e *entry) bool { return e.refusal != nil })
}

// refuse handles the entries of one queue that have failed a recheck, given with the reasons.
func (m *mempool) refuse(refusals map[*entry]error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	var touched queues
	for e, refusal := range refusals {
		switch {
		case e.ended():
		case e.batch != nil && e.failure == nil:
			e.refusal = refusal
		default:
			m.drop(e, refusal, &touched)
		}
	}
	m.tidy(touched)
}

// drop ends an entry that is not sent again.
func (m *mempool) drop(e *entry, reason error, touched *queues) {
	switch {
	case e.failure != nil:
		m.recent.add(e.hash)
		m.end(e, *e.failure, touched)
	case e.escaped:
		m.end(e, outcome{err: fmt.Errorf("%w: %w: %v", consensus.ErrOutcomeUnknown, chain.ErrDropped, reason)}, touched) //nolint:errorlint // It was not refused.
	default:
		m.end(e, outcome{err: fmt.Errorf("%w: %w", chain.ErrDropped, reason)}, touched)
	}
}

// abandon is like drop, for an entry that the check state may still include. Such an entry becomes a stray.
func (m *mempool) abandon(e *entry, reason error, touched *queues) {
	if e.queue.checked == m.state && e.refusal == nil {
		m.strays.add(e.checked)
	}
	m.drop(e, reason, touched)
}

// queues is a set of queues in which entries have ended. A block may end thousands of entries in one queue, so
// [mempool.tidy] removes them all in one pass.
type queues map[*queue]bool

func (m *mempool) end(e *entry, o outcome, touched *queues) {
	m.unpack(e)
	m.waiting.add(e, -1)
	m.all.add(e, -1)
	m.entries[e.hash] = slices.DeleteFunc(m.entries[e.hash], func(twin *entry) bool { return twin == e })
	if len(m.entries[e.hash]) == 0 {
		delete(m.entries, e.hash)
	}
	e.outcome = o
	close(e.done)
	if *touched == nil {
		*touched = make(queues)
	}
	(*touched)[e.queue] = true
}

func (e *entry) ended() bool { return e.outcome.result != nil || e.outcome.err != nil }

func (m *mempool) tidy(touched queues) {
	for l := range touched {
		l.entries = slices.DeleteFunc(l.entries, (*entry).ended)
		if len(l.entries) == 0 {
			delete(m.queues, l.account)
		}
	}
}

// oldest returns up to limit transactions in the order of their arrival, and the number and size of all transactions.
func (m *mempool) oldest(limit int) (txs [][]byte, all load) {
	var list []*entry
	m.mu.Lock()
	all = m.all
	for _, l := range m.queues {
		list = append(list, l.entries[:min(max(limit, 0), len(l.entries))]...)
	}
	m.mu.Unlock()
	slices.SortFunc(list, func(a, b *entry) int { return cmp.Compare(a.arrival, b.arrival) })
	for _, e := range list[:min(max(limit, 0), len(list))] {
		txs = append(txs, e.tx)
	}
	return txs, all
}

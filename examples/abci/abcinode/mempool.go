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

// An application judges a transaction against its check state: the last block's state, and the effects of all that CheckTx has
// passed since. So an account's second transaction is valid only after its first, there and in a block. The mempool sees to both.
// The rest is the work of the chain's pool: room, priority, and getting a transaction to a validator whatever fails.
//
//	          CheckTx              its line is free                 a block has it
//	client ────────────▶ waiting ───────────────────▶ in a parcel ─────────────────▶ ended
//	                        ▲                              │
//	                        └── the block left it out ─────┘
//
// A line is the transactions of one account, in the order in which they were checked. Commit resets the check state, so a line is
// checked again before anything is added to it or taken from it. Only one parcel of a line is under way, and the chain orders a parcel
// as a whole. So nothing can overtake, not by a full block, a second route, or a faulty validator's copy of the parcel.
//
// The mempool only keeps the books. It calls nothing, and the node holds the turn while it changes the check state.

const (
	// maxWaiting is CometBFT's default size of a mempool. All that wait may be checked again between two blocks.
	maxWaiting = 5000
	// maxLine is for the line of all transactions whose account is not known, which need not wait.
	maxLine = 20_000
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
	// lines are by account. That is "" if it is not known.
	lines map[string]*line
	// entries has several for one hash only with Version1, where each submission is a transaction of its own.
	entries map[txHash][]*entry
	// all and waiting measure the entries, and those of them that are in no parcel.
	all, waiting load
	arrivals     uint64

	outbox outbox
	strays strays
	// recent are the transactions that need not be sent again. It stays empty with Version1.
	recent recent
	// fresh is set until the application's first Commit of this run. Before that the Cosmos SDK has no true check state.
	fresh bool
	// draining is set once the node has been asked to stop.
	draining bool
}

type load struct{ count, bytes int }

func (l *load) add(e *entry, sign int) {
	l.count += sign
	l.bytes += sign * len(e.tx)
}

type line struct {
	account string
	entries []*entry
	// sent counts those that are in a parcel.
	sent int
	// checked is the state against which the check state has them all.
	checked *state
	// suspect is set if one may have been executed without its parcel. Nothing is sent before restUntil.
	suspect   bool
	restUntil time.Time
}

// An entry is a transaction that CheckTx has passed.
type entry struct {
	checked
	// arrival numbers the entries, and since is when this one came.
	arrival uint64
	since   time.Time
	line    *line
	// parcel is nil while it waits.
	parcel *parcel
	// setbacks counts how often it was turned down, by ProcessProposal or by all sources.
	setbacks int
	// escaped is set once it has been in a parcel.
	escaped bool
	// refusal is set if a recheck has failed while it was in a parcel, which may yet get into a block.
	refusal error
	// failure is the result of a copy in another parcel. It counts only if it has used the transaction up,
	// since a faulty validator can make any transaction fail by putting it before its turn.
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
		lines:    make(map[string]*line),
		entries:  make(map[txHash][]*entry),
		fresh:    true,
	}
}

// reset follows a handshake.
func (m *mempool) reset(s *state) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.state = s
	m.strays = strays{}
	m.fresh = true
}

// vet returns an error unless there is a place for a transaction. If the check state has the
// transaction already, it also returns what CheckTx said then.
func (m *mempool) vet(c *checked) (*abci.ResponseCheckTx, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	l := m.lines[c.account]
	waits := c.bundled || l != nil && m.ordered(l)
	earlier := m.strays.responses[c.hash]
	switch {
	case m.draining:
		return nil, consensus.ErrStopped
	case m.origin.version == Version2 && (len(m.entries[c.hash]) > 0 || m.recent.has(c.hash)):
		return nil, errDuplicate
	case l != nil && len(l.entries) >= maxLine:
		return nil, errFull
	case waits && (m.waiting.count >= maxWaiting || m.waiting.bytes >= m.maxBytes):
		return nil, errFull
	case l != nil && !m.ordered(l) && len(m.outbox.parcels) > 0 && m.all.bytes >= 2*m.maxBytes: // It must join the outbox.
		return nil, errFull
	case earlier != nil:
		return earlier, nil
	case m.strays.spoil(c.account) || m.strays.full():
		return nil, errUnsettled
	}
	return nil, nil
}

// trusted reports whether the check state is that of the last block and the entries alone, so that its refusals are true.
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

// add makes an entry of a transaction whose line has been checked. If that need not wait, it also returns its parcel, which the caller sends.
func (m *mempool) add(now time.Time, c checked) (*entry, *parcel) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.strays.remove(c)
	l := m.lines[c.account]
	if l == nil {
		l = &line{account: c.account, checked: m.state}
		m.lines[c.account] = l
	}
	m.arrivals++
	e := &entry{checked: c, arrival: m.arrivals, since: now, line: l, done: make(chan struct{})}
	l.entries = append(l.entries, e)
	m.entries[e.hash] = append(m.entries[e.hash], e)
	m.all.add(e, 1)
	m.waiting.add(e, 1)
	if c.bundled || len(l.entries) > 1 && m.ordered(l) {
		return e, nil
	}
	p := m.pack(now, []*entry{e})
	if m.gather(now, p) {
		return e, nil
	}
	return e, p
}

// ordered reports whether a line sends one parcel at a time. Without a known account that is needed only where blocks
// may have no room for all, since the chain otherwise keeps the order in which it was given them.
func (m *mempool) ordered(l *line) bool { return l.account != "" || m.origin.limits(m.state.params) }

// unchecked returns the entries of an account that the check state lacks, and takes it that the caller checks them now.
func (m *mempool) unchecked(account string) (list []*entry) {
	m.mu.Lock()
	defer m.mu.Unlock()
	l := m.lines[account]
	if l == nil || l.checked == m.state {
		return nil
	}
	l.checked = m.state
	l.suspect = false
	return slices.DeleteFunc(slices.Clone(l.entries), func(e *entry) bool { return e.refusal != nil })
}

// refuse takes the entries of one line that a recheck has failed, with the reasons.
func (m *mempool) refuse(refusals map[*entry]error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	var touched lines
	for e, refusal := range refusals {
		switch {
		case e.ended():
		case e.parcel != nil && e.failure == nil:
			e.refusal = refusal
		default:
			m.drop(e, refusal, &touched)
		}
	}
	m.tidy(touched)
}

// drop ends an entry that is not sent again.
func (m *mempool) drop(e *entry, reason error, touched *lines) {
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

// abandon is drop for an entry that the check state may still have.
func (m *mempool) abandon(e *entry, reason error, touched *lines) {
	if e.line.checked == m.state && e.refusal == nil {
		m.strays.add(e.checked)
	}
	m.drop(e, reason, touched)
}

// lines are those that have entries which have ended. A block may end thousands in one line, so [mempool.tidy] removes them all at once.
type lines map[*line]bool

func (m *mempool) end(e *entry, o outcome, touched *lines) {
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
		*touched = make(lines)
	}
	(*touched)[e.line] = true
}

func (e *entry) ended() bool { return e.outcome.result != nil || e.outcome.err != nil }

func (m *mempool) tidy(touched lines) {
	for l := range touched {
		l.entries = slices.DeleteFunc(l.entries, (*entry).ended)
		if len(l.entries) == 0 {
			delete(m.lines, l.account)
		}
	}
}

// oldest returns up to limit transactions in the order in which they came, and the measure of all.
func (m *mempool) oldest(limit int) (txs [][]byte, all load) {
	var list []*entry
	m.mu.Lock()
	all = m.all
	for _, l := range m.lines {
		list = append(list, l.entries[:min(max(limit, 0), len(l.entries))]...)
	}
	m.mu.Unlock()
	slices.SortFunc(list, func(a, b *entry) int { return cmp.Compare(a.arrival, b.arrival) })
	for _, e := range list[:min(max(limit, 0), len(list))] {
		txs = append(txs, e.tx)
	}
	return txs, all
}

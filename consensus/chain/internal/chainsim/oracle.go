package chainsim

import (
	"errors"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/pool"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// The error of a world wraps one of these.
var (
	ErrAgreement  = errors.New("honest hosts have different blocks or headers")
	ErrDoubleVote = errors.New("an honest validator voted for two headers of one height")
	ErrTwins      = errors.New("an honest validator sent two blocks for one round")
	ErrLeakedLog  = errors.New("a host kept the log of an epoch that it had left")
	ErrDurability = errors.New("a host lost a header that it had shown")
	ErrRepeated   = errors.New("a transaction is in the chain twice")
	ErrGivenUp    = errors.New("transactions were given up without need")
	ErrProgress   = errors.New("something that was due took too long")
	ErrInvariant  = errors.New("an invariant of the machine is broken")
	ErrHalted     = errors.New("an honest host stopped")
)

// checkInterval is the time between two checks of progress. The other checks run at each event.
const checkInterval = 100 * time.Millisecond

// Counts tell what a run has reached.
type Counts struct {
	Blocks, Epochs, Transactions, Evidence int
	// HandedOn counts the leftovers that reached a validator.
	Crashes, Checkpoints, Snapshots, HandedOn, EarlyCores int
}

// Counts returns those so far.
func (w *World) Counts() Counts { return w.oracle.counts }

// An oracle sees all that honest hosts do, and checks it.
type oracle struct {
	world *World
	// hashes and results are those of the blocks that any has applied. signedAt is when any first showed
	// each header. All are by height, from 0.
	hashes   []crypto.Digest
	results  []format.Result
	signedAt []time.Duration
	// epoch is the one after the newest header.
	epoch *format.Epoch
	votes map[voteKey]crypto.Digest
	// rounds has the blocks of the DAGs that any host has received.
	rounds map[roundKey]crypto.Digest

	transactions map[string]*transaction
	// waiting are those that are owed a block, oldest first.
	waiting []*transaction
	// calmSince is when progress was last impossible.
	calmSince time.Duration
	counts    Counts
}

type voteKey struct {
	host   int
	height format.Height
}

type roundKey struct {
	epoch  uint64
	author dag.Author
	round  dag.Round
}

// A transaction is one that a validator has accepted.
type transaction struct {
	name       string
	acceptedAt time.Duration
	// holders are the hosts that have had it in their pools. The first accepted it.
	holders []*host
	// forwarders are those of them that had it as followers.
	forwarders []*host
	// mayBeLost and mayRepeat are set when something happens for which Node.Submit allows that.
	mayBeLost, mayRepeat bool
	// height is that of its first block, or 0.
	height format.Height
}

func newOracle(w *World) oracle {
	return oracle{
		world:        w,
		hashes:       make([]crypto.Digest, 1),
		results:      make([]format.Result, 1),
		signedAt:     make([]time.Duration, 1),
		epoch:        w.rules.First,
		votes:        make(map[voteKey]crypto.Digest),
		rounds:       make(map[roundKey]crypto.Digest),
		transactions: make(map[string]*transaction),
	}
}

// applied checks that all apply the same blocks, also before those are signed.
func (o *oracle) applied(h *host, block *format.Block, result format.Result) {
	if int(block.Height) < len(o.hashes) {
		if block.Hash() != o.hashes[block.Height] {
			o.world.fail(ErrAgreement, "host %d has another block %d", h.number, block.Height)
		}
		return
	}
	o.hashes = append(o.hashes, block.Hash())
	o.results = append(o.results, result)
	o.counts.Blocks++
	o.counts.Evidence += len(block.Evidence)
	for _, tx := range block.Transactions {
		t := o.transactions[string(tx.Data)]
		switch {
		case t == nil: // It is a faulty host's.
		case t.height == 0:
			t.height = block.Height
			o.counts.Transactions++
		case !t.mayRepeat:
			o.world.fail(ErrRepeated, "%.20q is in blocks %d and %d", t.name, t.height, block.Height)
		}
	}
}

// showed checks that a header which a host shows is signed, is the true one, and is never taken back.
func (o *oracle) showed(h *host, s *applier.State) {
	w := o.world
	height := s.Signed.Height
	before := h.shown
	h.shown = height
	if h.fault != nil || height == before {
		return
	}
	if height < before {
		w.fail(ErrDurability, "host %d had header %d, and now has %d", h.number, before, height)
		return
	}
	o.checkLogs(h, s.Contents.Last.Entered)
	if s.Contents.Last.Empty() {
		o.counts.Snapshots++
	}
	header := s.Contents.Last.Header
	if int(height) >= len(o.hashes) || header.Hash() != o.hashes[height] || header.State != o.results[height].State {
		w.fail(ErrAgreement, "host %d has another header %d", h.number, height)
		return
	}
	if height <= w.Height() {
		return
	}
	if err := o.epoch.Verify(header); err != nil {
		w.fail(ErrAgreement, "host %d: %v", h.number, err)
	}
	o.signedAt = append(o.signedAt, w.now)
	o.epoch = s.Signed.Epoch
	o.counts.Epochs = int(o.epoch.Number)
}

// checkLogs holds that a host has no log of an epoch before the one in which it has stored a header.
func (o *oracle) checkLogs(h *host, entered uint64) {
	names := h.disk.Names()
	for number := range entered {
		if slices.Contains(names, store.EpochLog(number)) {
			o.world.fail(ErrLeakedLog, "host %d, epoch %d", h.number, number)
		}
	}
}

// received checks that an honest validator signs one block for each round of an epoch, through all its Cores.
func (o *oracle) received(e *format.Epoch, message wire.Message) {
	var ref dag.Ref
	switch m := message.(type) {
	case wire.Block:
		ref = m.Ref()
	case *wire.Short:
		ref = m.Ref
	default:
		return
	}
	author := o.world.byKey[e.Validators[ref.Author].Key]
	key := roundKey{epoch: e.Number, author: ref.Author, round: ref.Round}
	if earlier, found := o.rounds[key]; found && earlier != ref.Digest && author.fault == nil {
		o.world.fail(ErrTwins, "host %d, epoch %d, round %d", author.number, e.Number, ref.Round)
	}
	o.rounds[key] = ref.Digest
}

// sent checks that an honest validator votes for one header of each height, through all its runs.
func (o *oracle) sent(m Message) {
	if m.Channel != mesh.Channel {
		return
	}
	vote, err := mesh.DecodeVote(m.Bytes)
	if err != nil {
		return
	}
	key := voteKey{host: m.From, height: vote.Height}
	if earlier, found := o.votes[key]; found && earlier != vote.Header {
		o.world.fail(ErrDoubleVote, "host %d, height %d", m.From, vote.Height)
	}
	o.votes[key] = vote.Header
}

func (o *oracle) accepted(h *host, tx string) {
	if o.transactions[tx] == nil {
		t := &transaction{name: tx, acceptedAt: o.world.now}
		o.transactions[tx] = t
		o.waiting = append(o.waiting, t)
	}
	o.held(h, o.transactions[tx])
}

func (o *oracle) forwarded(h *host, tx string) {
	o.accepted(h, tx)
	t := o.transactions[tx]
	t.forwarders = append(t.forwarders, h)
}

func (o *oracle) handedOn(h *host, tx string) {
	if t := o.transactions[tx]; t != nil {
		o.counts.HandedOn++
		o.held(h, t)
	}
}

func (o *oracle) held(h *host, t *transaction) {
	t.holders = append(t.holders, h)
	if h.fault != nil {
		t.mayBeLost = true
		t.mayRepeat = true
	}
}

// unanswered notes that a source may or may not have taken a transaction.
func (o *oracle) unanswered(tx string) {
	if o.transactions[tx] == nil {
		o.transactions[tx] = &transaction{name: tx, mayBeLost: true}
	}
	o.transactions[tx].mayRepeat = true
}

// poolMoved checks that a host drops transactions only where Node.Submit allows that: after a crash.
// One that a follower sends again may be ordered twice.
func (o *oracle) poolMoved(p *process, out pool.Output) {
	for _, e := range out.Ended {
		if !errors.Is(e.Err, pool.ErrLostTrack) {
			continue
		}
		if p.fault == nil && p.runs == 1 {
			o.world.fail(ErrGivenUp, "host %d: %v", p.number, e.Err)
		}
		for _, t := range o.transactions {
			t.mayBeLost = t.mayBeLost || format.ID([]byte(t.name)) == e.ID
		}
	}
	if len(out.Overdue) == 0 {
		return
	}
	for _, t := range o.transactions {
		t.mayRepeat = t.mayRepeat || slices.Contains(t.forwarders, p.host)
	}
}

func (o *oracle) crashed(h *host) {
	o.counts.Crashes++
	for _, t := range o.transactions {
		if slices.Contains(t.holders, h) {
			t.mayBeLost = true
			// One that has adopted it forgets that, and the leaver may not have had its answer.
			t.mayRepeat = t.mayRepeat || slices.Contains(t.holders[1:], h)
		}
	}
}

// calm reports whether the chain can make progress: the network works, and honest validators that run hold a quorum.
func (o *oracle) calm() bool {
	w := o.world
	var stake dag.Stake
	for _, v := range o.epoch.Validators {
		if h := w.byKey[v.Key]; h.fault == nil && h.process != nil {
			stake += v.Stake
		}
	}
	return len(w.side) == 0 && w.loss == 0 && stake >= o.epoch.Committee.Quorum()
}

// checkProgress requires that, while the world is calm, each transaction gets into a signed block, and
// each honest host gets each header.
func (o *oracle) checkProgress() {
	w := o.world
	if !o.calm() {
		o.calmSince = w.now
		return
	}
	waited := func(since time.Duration) time.Duration { return w.now - max(since, o.calmSince) }
	o.waiting = slices.DeleteFunc(o.waiting, func(t *transaction) bool { return t.mayBeLost || w.Ordered(t.name) })
	for _, t := range o.waiting {
		patience := w.config.Patience
		if !o.epoch.Has(t.holders[0].key) {
			patience += tuning.HandOverTimeout
		}
		if waited(t.acceptedAt) > patience {
			w.fail(ErrProgress, "%.20q, which host %d accepted at %v, is in no signed block", t.name, t.holders[0].number, t.acceptedAt)
		}
	}
	for _, h := range w.hosts {
		if h.fault != nil || h.process == nil || h.shown == w.Height() {
			continue
		}
		if waited(max(o.signedAt[h.shown+1], h.process.startedAt)) > w.config.Patience {
			w.fail(ErrProgress, "host %d is at height %d of %d", h.number, h.shown, w.Height())
		}
	}
}

// Settled reports whether every transaction that is owed a block has one, and every honest host is up and level.
func (w *World) Settled() bool {
	behind := func(h *host) bool { return h.fault == nil && (h.process == nil || h.shown < w.Height()) }
	return len(w.oracle.waiting) == 0 && !slices.ContainsFunc(w.hosts, behind)
}

// Package engine is the protocol as a deterministic state machine: events in,
// actions out. It has no goroutine, lock, I/O or clock, so the simulator runs
// exactly what consensus.Core runs.
//
// A driver recovers an Engine from the log and calls [Engine.Start]. From then on
// it reports events (Submit, Receive, Durable and the like), calls
// [Engine.Advance] after each batch of them, and carries out the [Output].
//
// This package is the wiring. The decisions are in four rooms below it: order, author,
// supply and pace. docs/architecture.md follows a transaction through them.
package engine

import (
	"errors"
	"fmt"
	"time"

	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/author"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
	"github.com/odontoceti-bft/odontoceti/internal/engine/pace"
	"github.com/odontoceti-bft/odontoceti/internal/engine/supply"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// ErrKeyInUse means that the validator's key signed a block elsewhere during
// this run.
var ErrKeyInUse = errors.New("this validator's key is signing somewhere else")

// An Engine is one validator. It is not safe for concurrent use.
type Engine struct {
	config         Config
	depth, overlap dag.Round
	now            time.Time
	// out collects actions, and is swapped with spare when it is handed out.
	out, spare *Output
	err        error // stops the engine for good

	log         records
	gate        author.Gate
	greetings   *author.Greetings
	waiter      *pace.Waiter
	syncer      pace.Syncer
	graph       *order.Graph
	sequencer   *order.Sequencer
	outbox      *author.Outbox
	proposer    *author.Proposer
	punctuality *pace.Punctuality
	witness     *order.Witness
	peers       *peers
	links       *pace.Links
	uplink      *pace.Uplink
	window      *pace.Window
	supply      *supply.Supply
	feeds       *supply.Feeds
	care        *author.Care
	standing    *pace.Standing
	reporting   reporting
	certifier   *certifier
	notary      *notary
	signing     signing
	dating      dating
	epoch       epoch

	origin   wire.Index     // the checkpoint that the log last skipped to
	settled  wire.Index     // the last commit that may be acknowledged or certified
	markNow  bool           // something changed that only a mark records
	proposal *wire.Proposal // during replay: the record before, if it is one

	idle        bool      // as of the last Advance
	movedAt     time.Time // when the last own block was made, or idleness ended
	committedAt time.Time // when the last commit was made, or idleness ended
	starvedAt   time.Time // when it was first starved since that commit, or zero
	detouredAt  time.Time
	omitted     [wire.Scopes]omitted
	announced   time.Time // when all peers were last sent a status
	decisions   order.DecisionCounts
}

// New returns an engine with an empty log.
func New(config Config) *Engine {
	if config.Variant.Rule == nil {
		config.Variant.Rule = order.TwoRound{}
	}
	c := config.Committee
	e := &Engine{config: config, depth: c.Params().Depth, overlap: c.Overlap(), out: new(Output), spare: new(Output)}
	e.outbox = author.NewOutbox(c.Params().MaxPayloadBytes, config.InFlightBytes)
	e.punctuality = pace.NewPunctuality(c.Size())
	e.witness = order.NewWitness(c.Size())
	e.peers = &peers{committee: c, list: make([]peer, c.Size())}
	e.greetings = author.NewGreetings(c, config.Self)
	e.certifier, e.notary = &certifier{config: &e.config}, newNotary(&e.config)
	e.graph = order.NewGraph(c)
	e.sequencer = order.NewSequencer(e.config.Variant.Rule, e.graph)
	e.care = author.NewCare(config.Self, e.graph)
	e.standing = pace.NewStanding(c, config.Self, config.LeaderTimeout, 2*config.heartbeat())
	e.reporting = reporting{told: make([]dag.Round, c.Size())}
	e.proposer = author.NewProposer(config.Self, e.graph, e.sequencer, e.witness, e.care, func(a dag.Author) bool { return e.standing.Shunned(a) != 0 })
	e.waiter = pace.NewWaiter(pace.Waiting{
		Self: config.Self, LeaderTimeout: config.LeaderTimeout, MinRoundInterval: config.MinRoundInterval,
		AwaitBlamed: config.Variant.AwaitBlamed, AwaitSilent: config.Variant.AwaitSilent, Trusting: config.Variant.Trusting,
		Avoids: e.proposer.Avoids, Reluctance: e.proposer.Reluctance, Doubts: e.doubts,
		Usual: e.usualDelay, Tolerance: e.standing.Tolerance,
		Delayed: func(a dag.Author, by time.Duration) { e.charge(a, wire.Delays, by) },
	}, e.graph, e.sequencer)
	return e
}

// connect makes the parts that deal with peers.
func (e *Engine) connect() {
	c := &e.config
	e.links = pace.NewLinks(e.now, c.Committee, c.Self, c.Nonce, c.RetryInterval/2)
	e.window = pace.NewWindow(c.Committee, c.Self, c.LeaderTimeout*3/5)
	e.uplink = pace.NewUplink(c.Committee, e.links, c.LeaderTimeout/2, c.LeaderTimeout/16)
	config := supply.Config{
		Self: c.Self, Graph: e.graph, Sequencer: e.sequencer, Links: e.links,
		RetryInterval: c.RetryInterval, PendingBytes: c.PendingBytes, FirstID: wire.RequestID(c.Nonce),
		Accept: e.accept, Send: func(to dag.Author, m wire.Message) { e.out.send(to, m) },
		Probe: func(to dag.Author) { e.sendStatus(to, true) },
		Lag:   e.lag, Doubts: e.doubts, Withheld: e.withheld,
	}
	e.supply, e.feeds = supply.New(config), supply.NewFeeds(config, e.window, e.uplink)
}

// Submit queues transactions of valid sizes, which get the next tickets. The
// engine keeps their bytes. The driver bounds [Engine.QueuedBytes]. They count as
// submitted at the time of the next Advance.
func (e *Engine) Submit(txs [][]byte) { e.outbox.Submit(txs) }

// QueuedBytes returns the charge for the transactions not yet in a block.
func (e *Engine) QueuedBytes() int { return e.outbox.Usage().QueuedBytes }

// Durable reports that the records before end are synced.
func (e *Engine) Durable(now time.Time, end wire.Position) {
	e.now = now
	e.syncer.Synced(now)
	for _, b := range e.gate.Synced(end) {
		if !e.config.Variant.SendBeforeSync {
			e.feeds.Push(now, b)
		}
	}
}

// Certify starts collecting a certificate, once the commit is settled. The
// driver wants at most [MaxCertificates] at a time.
func (e *Engine) Certify(index wire.Index) { e.certifier.start(index) }

// Abandon stops collecting a certificate.
func (e *Engine) Abandon(index wire.Index) { e.certifier.stop(index) }

// Advance acts on the events so far and on the passing of time. After an error
// the driver must send and store nothing more.
func (e *Engine) Advance(now time.Time) (*Output, error) {
	e.now = now
	e.settle()
	if !e.epoch.ended {
		e.supply.Advance(now, &e.out.Wake, e.starved())
		e.propose()
	}
	if e.idle = e.epoch.ended || !e.busy(); e.idle {
		e.signing.failingSince = time.Time{}
	}
	if now.Before(e.dating.restUntil) {
		e.out.Wake.By(e.dating.restUntil)
	}
	for _, index := range e.certifier.advance(now, e.out, e.settled) {
		e.attest(e.config.Self, index)
	}
	e.notary.advance(now, e.out, e.gate.Durable())
	e.feeds.Advance(now, &e.out.Wake)
	e.announce()
	if !e.epoch.ended {
		e.report()
		e.detour()
		if e.markNow || e.log.markDue() {
			e.mark()
		}
	}
	e.out.Sync = e.syncer.Advance(now, &e.out.Wake, e.idle, e.out.Sync)
	if e.err != nil {
		return nil, e.err
	}
	out := e.out
	out.Progress, out.Idle = e.Progress(), e.idle
	e.out, e.spare = e.spare, out
	e.out.reset()
	return out, nil
}

// Progress returns how far the durable log has come.
func (e *Engine) Progress() Progress {
	if e.epoch.ended {
		return Progress{e.gate.Durable(), e.epoch.last, e.gate.Durable() > e.epoch.position}
	}
	return Progress{Readable: e.gate.Durable(), Committed: e.gate.Committed()}
}

func (e *Engine) fail(err error) {
	if e.err == nil {
		e.err = err
	}
}

// accept logs a block whose parents are present, adds it to the DAG, and makes
// the commits that follow.
func (e *Engine) accept(b *dag.Block) {
	ref := b.Ref()
	e.compareWithTwins(b.Header())
	if err := e.graph.Add(b, e.log.write(e.out, wire.Block{Block: b})); err != nil {
		e.fail(fmt.Errorf("internal error: %w", err))
		return
	}
	if !e.config.Variant.Trusting {
		e.care.Added(b)
	}
	if ref.Author != e.config.Self {
		e.relay(b)
	}
	e.waiter.Added(e.now, ref)
	e.punctuality.Added(e.now, e.graph, ref)
	e.supply.Added(ref)
	e.sequencer.Added(ref.Round)
	e.sequence()
}

// sequence takes the decided slots in order.
func (e *Engine) sequence() {
	horizon, cursor := e.graph.Horizon(), e.sequencer.Cursor().Round
	for d := e.sequencer.Next(); d.Outcome != committer.Undecided; d = e.sequencer.Next() {
		if e.decisions.Count(d); !d.Direct {
			e.split(d, cursor)
		}
		e.out.Decisions = append(e.out.Decisions, d)
		if d.Outcome == committer.Skip {
			e.sequencer.Skip(d.Slot)
			continue
		}
		c := e.commit(d.Slot, d.Block, e.log.next)
		e.gate.KeepCommit(c.Index, e.log.write(e.out, c))
		e.syncer.Committed(e.now)
		e.committedAt, e.starvedAt = e.now, time.Time{}
	}
	e.supply.Pruned(horizon)
}

func (e *Engine) commit(slot committer.Slot, leader *dag.Vertex, position wire.Position) *wire.Commit {
	c := e.sequencer.Commit(slot, leader, position)
	for i, d := range c.Blocks {
		if d.Author == e.config.Self {
			e.outbox.Deliver(c.Positions[i], c.Index)
		}
	}
	return c
}

// mark writes what a restart cannot learn from the records after it.
func (e *Engine) mark() {
	last := e.sequencer.Last()
	e.log.writeMark(e.out, &wire.Mark{
		Fingerprint: e.config.Committee.Fingerprint(), Self: e.config.Self,
		Index: last.Index, Leader: last.Leader, Commit: last.Position, Origin: e.origin,
		Ended: e.epoch.ended, Last: e.epoch.last,
		Open: e.graph.OpenPositions(), Outbox: e.outbox.Unsettled(),
		Newest: e.witness.Headers(), Evidence: e.witness.Equivocations(),
	}, e.config.markSpacing())
	e.out.Sync = e.out.Sync || e.markNow
	e.markNow = false
}

package supply

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
	"github.com/odontoceti-bft/odontoceti/internal/engine/pace"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// Config is what the parts of this package are made from.
type Config struct {
	Self      dag.Author
	Graph     *order.Graph
	Sequencer *order.Sequencer
	Links     *pace.Links
	// RetryInterval and PendingBytes are those of engine.Config.
	RetryInterval time.Duration
	PendingBytes  int
	// FirstID differs from that of every other run.
	FirstID wire.RequestID

	// Accept adds a block to the DAG, and calls [Supply.Added].
	Accept func(*dag.Block)
	// Send sends a message, and Probe a status that asks for an answer.
	Send  func(dag.Author, wire.Message)
	Probe func(dag.Author)
	// Lag returns how far behind the validator is.
	Lag func() pace.Lag
	// Doubts reports whether a member is not worth waiting for.
	Doubts func(dag.Author) bool
	// Withheld is told of an overdue block that came from another than its author: whether held blocks
	// waited for it, and about how long.
	Withheld func(author dag.Author, awaited bool, cost time.Duration)
}

// largest returns the cost of the largest block.
func (c *Config) largest() int {
	n := c.Graph.Committee().Size()
	return cost(c.Graph.Committee().Params().MaxPayloadBytes+44*n+128, n)
}

// share returns a lane's memory: half for what its peer sends unasked, and half for answers.
func (c *Config) share() int { return max(c.PendingBytes/c.Graph.Committee().Size(), 4*c.largest()) }

// jitter is how much later than others a message may come without being late.
func (c *Config) jitter() time.Duration { return c.RetryInterval / 8 }

// A Supply gets the blocks that the DAG lacks.
type Supply struct {
	Config
	pending pending
	lanes   []lane // by author
	now     time.Time
	wake    pace.Alarm // the earliest of the lanes'
	lastID  wire.RequestID
	visits  uint64

	// behind is set if the others seemed to go on without this validator when the lanes last worked.
	behind bool
	// At gainedAt the commits last came a whole interval further in their own time, to gained.
	gainedAt time.Time
	gained   dag.Time
	// jammed is the commit before which a lane last could not get its blocks in, or 0.
	jammed wire.Index
}

// A lane is all that is going on with one peer.
type lane struct {
	peer  dag.Author
	shelf shelf
	wake  pace.Alarm

	// passed is the round up to which the peer's own blocks are no longer on their way,
	// and size about that of its largest recent one.
	passed dag.Round
	size   int
	// claimed is what its last status said, at heardAt.
	claimed progress
	heardAt time.Time

	// The two reasons to ask it: its lowest held block, and its oldest unmet claim.
	head   dag.Ref
	claim  progress
	onHead retry
	// onClaim is due once the claim has had time to be met by itself.
	onClaim retry
	// offers are blocks that it would like to link.
	offers  []dag.Ref
	onOffer retry
	// fetches counts the requests by name since the head came.
	fetches int

	request *request // nil if none is open
	window  int      // bytes to ask for at once
	losses  int      // doubles the time before a request counts as lost
	pass    *pass    // nil unless its log is being read
	widen   bool     // the last pass was lean, and brought no commit
	// Its next turn is at turnAt, if the commit turnFor is still lacking.
	turnAt  time.Time
	turnFor wire.Index
	// spent is how many twins its peer's blocks have brought in, less one for each round up to spentAt.
	spent   int
	spentAt dag.Round

	// Since trimmedAt it has answered that it lacks what comes next. That counts below commit trimmed, which it had reached.
	trimmed   wire.Index
	trimmedAt time.Time
}

// progress is how far this validator has come, or a peer claims to have.
type progress struct {
	index wire.Index
	round dag.Round // of the peer's own blocks
}

func (p progress) covers(claim progress) bool {
	return p.index >= claim.index && p.round >= claim.round
}

// A retry spaces the passes made for one reason.
type retry struct {
	at    time.Time
	tries int
}

// New returns a supply that holds nothing.
func New(config Config) *Supply {
	s := &Supply{Config: config, lanes: make([]lane, config.Graph.Committee().Size()), lastID: config.FirstID}
	s.pending = pending{graph: config.Graph, nodes: make(map[dag.Round]map[dag.Ref]*node)}
	for a := range s.lanes {
		s.lanes[a] = lane{peer: dag.Author(a), window: firstWindow}
	}
	return s
}

func (s *Supply) index() wire.Index { return s.Sequencer.Last().Index }

// above returns the round that lies so many rounds of a strand above the DAG.
func (s *Supply) above(rounds dag.Round) dag.Round {
	return s.Graph.Highest() + rounds*s.Graph.Committee().Overlap()
}

func (s *Supply) progress(l *lane) progress { return progress{s.index(), s.Sequencer.Accepted(l.peer)} }

func (s *Supply) wakeBy(l *lane, t time.Time) {
	l.wake.By(t)
	s.wake.By(t)
}

// Offer takes a verified block from a peer, asked for or not.
func (s *Supply) Offer(now time.Time, from dag.Author, b *dag.Block) {
	s.now = now
	l, ref := &s.lanes[from], b.Ref()
	asked := s.answered(l, b)
	author := &s.lanes[ref.Author]
	if author.size = max(len(b.Bytes()), author.size-author.size/8); l == author && !asked {
		l.passed = max(l.passed, ref.Round)
	}
	if !s.Graph.Lacks(ref) {
		return
	}
	if !s.Graph.IsTwin(ref) && !slices.ContainsFunc(b.Parents(), s.Graph.Lacks) {
		s.Accept(b)
	} else {
		s.hold(l, b, asked)
	}
	s.Drain()
	s.evict(l)
}

// evict keeps the lane to its share. The highest block is the furthest from entering.
func (s *Supply) evict(l *lane) {
	for l.shelf.bytes > s.share() {
		s.drop(l, l.shelf.held[len(l.shelf.held)-1].node)
	}
}

func (s *Supply) hold(l *lane, b *dag.Block, asked bool) {
	if l.shelf.has(b.Ref()) {
		return
	}
	n := s.pending.node(b.Ref())
	if n.block == nil {
		s.pending.fill(n, b)
	}
	n.holders = append(n.holders, l)
	if l.shelf.add(held{n, s.now, asked}); n.ref.Author == l.peer {
		s.wakeBy(l, s.now.Add(s.jitter()))
		if slices.ContainsFunc(b.Parents(), func(p dag.Ref) bool { return s.Graph.Lacks(p) && s.Doubts(p.Author) }) {
			s.wakeBy(l, s.now)
		}
	}
}

func (s *Supply) drop(l *lane, n *node) {
	l.shelf.remove(n)
	s.pending.release(n, l)
}

// Added notes that a block has entered the DAG.
func (s *Supply) Added(ref dag.Ref) {
	if n := s.pending.find(ref); n != nil {
		s.pending.resolve(n)
	}
}

// Pruned notes that the horizon has moved on from a round.
func (s *Supply) Pruned(from dag.Round) { s.pending.prune(from) }

// Heard notes a peer's status.
func (s *Supply) Heard(now time.Time, from dag.Author, m wire.Status) {
	l := &s.lanes[from]
	l.heardAt = now
	l.claimed, l.passed = progress{m.Index, m.Round}, max(l.passed, max(m.Round, 1)-1) // the last may be just behind
	if s.progress(l).covers(l.claim) || !l.claimed.covers(l.claim) {
		l.claim, l.onClaim = l.claimed, retry{at: now.Add(2 * s.RetryInterval)}
		if m.Round > s.above(farRounds) {
			l.onClaim.at = now
		}
	}
	s.wakeBy(l, now)
}

// Offered notes the blocks that a peer would like to link, and gets them before it does.
func (s *Supply) Offered(now time.Time, from dag.Author, offers []dag.Ref) {
	l := &s.lanes[from]
	if len(offers) == 0 {
		return
	}
	if !slices.ContainsFunc(l.offers, s.Graph.Lacks) {
		l.onOffer = retry{at: now.Add(s.RetryInterval / 2)}
	}
	l.offers = slices.Clone(offers)
	s.wakeBy(l, now)
}

// Reconsider ends the passes that are not lean, since a member has turned out to equivocate: what they listed
// may be twins that nobody needs any more.
func (s *Supply) Reconsider(now time.Time) {
	for a := range s.lanes {
		l := &s.lanes[a]
		if l.offers = nil; l.pass != nil && l.pass.scope != wire.Lean {
			l.pass.void = true
			s.wakeBy(l, now)
		}
	}
}

// Advance sends the requests that are due. starved is how long the validator has lacked
// a commit that it has cause to expect, or 0.
func (s *Supply) Advance(now time.Time, alarm *pace.Alarm, starved time.Duration) {
	if reached := s.Sequencer.Last().Time; s.gained == 0 {
		s.gained = reached
	} else if time.Duration(reached-s.gained) >= 4*s.RetryInterval {
		s.gained, s.gainedAt = reached, now
	}
	if s.now = now; starved > 0 {
		s.takeTurns(alarm, starved)
	}
	if !s.wake.IsZero() && !now.Before(s.wake.Time) {
		s.wake, s.behind = pace.Alarm{}, s.seemsBehind()
		for a := range s.lanes {
			l := &s.lanes[a]
			if !l.wake.IsZero() && !now.Before(l.wake.Time) {
				l.wake = pace.Alarm{}
				s.work(l)
			}
			if !l.wake.IsZero() {
				s.wake.By(l.wake.Time)
			}
		}
	}
	if !s.wake.IsZero() {
		alarm.By(s.wake.Time)
	}
}

// seemsBehind also counts the peers whose statuses are overdue, since those may be waiting behind
// blocks on this validator's own link.
func (s *Supply) seemsBehind() bool {
	return s.Lag() > pace.Level || s.stake(func(l *lane) bool {
		return !l.heardAt.IsZero() && s.now.Sub(l.heardAt) > 8*s.RetryInterval
	}) >= s.Graph.Committee().Weak()
}

// work opens the lane's next request, or sets its alarm.
func (s *Supply) work(l *lane) {
	if l.request != nil {
		s.checkForLoss(l)
	}
	// A wider pass may be as long as the faulty like, so it gives way to the peer's own blocks.
	if l.request == nil && l.pass != nil && l.pass.scope != wire.Lean && s.fetch(l) && l.onHead.tries == 0 {
		l.pass = nil
	}
	if l.request == nil && l.pass != nil {
		s.continuePass(l)
	}
	if l.request != nil || l.pass != nil {
		return
	}
	switch deep := s.fetch(l); {
	case l.request != nil:
	case deep && s.due(l, l.onHead):
		s.startPass(l, l.scope(l.onHead))
	case !s.progress(l).covers(l.claim) && s.due(l, l.onClaim):
		s.startPass(l, l.scope(l.onClaim))
	case slices.ContainsFunc(l.offers, s.Graph.Lacks) && s.due(l, l.onOffer):
		s.startPass(l, wire.WithOffers)
	}
}

func (l *lane) scope(reason retry) wire.Scope {
	if l.widen && reason.tries > 0 {
		return wire.WithVotes
	}
	return wire.Lean
}

func (s *Supply) due(l *lane, r retry) bool {
	if s.now.Before(r.at) {
		s.wakeBy(l, r.at)
	}
	return !s.now.Before(r.at)
}

// Jammed reports whether a peer's blocks could not be got in since the last commit. Even a
// quiet validator then tries for one more, which shows whether that peer is needed.
func (s *Supply) Jammed() bool { return s.jammed > s.index() }

// Stranded reports whether weak stake has trimmed the next commit, and nobody supplies commits as fast as they were made.
func (s *Supply) Stranded() bool {
	settled := s.now.Add(-4 * s.RetryInterval)
	return !s.gainedAt.After(settled) &&
		s.stake(func(l *lane) bool { return l.trimmed > s.index() && !l.trimmedAt.After(settled) }) >= s.Graph.Committee().Weak()
}

// Expects reports whether a peer's log is being read, or an answer that seemed lost may yet come.
func (s *Supply) Expects(peer dag.Author) bool {
	return s.lanes[peer].pass != nil || s.lanes[peer].losses > 0
}

// Bytes returns the memory that the lanes hold.
func (s *Supply) Bytes() (total int) {
	for a := range s.lanes {
		total += s.lanes[a].shelf.bytes
	}
	return total
}

func (s *Supply) stake(counts func(*lane) bool) (stake dag.Stake) {
	for a := range s.lanes {
		if counts(&s.lanes[a]) {
			stake += s.Graph.Committee().Stake(dag.Author(a))
		}
	}
	return stake
}

// hasHonest reports whether some stake must include a live honest validator.
func (s *Supply) hasHonest(stake dag.Stake) bool {
	c := s.Graph.Committee()
	return stake > c.TotalStake()-c.Quorum()
}

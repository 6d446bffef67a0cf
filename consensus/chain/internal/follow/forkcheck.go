package follow

import (
	"errors"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

// A forkChecker reads the strong headers of one supplier after another, from the node's newest strong header on.
//
// This has two purposes. First, the feed's later headers bring the signatures that make the node's own headers strong.
// A validator mostly collects those signatures from its peers, but a follower has no other way to get them. Second,
// every header of the feed must be in the node's own history, or there is a fork.
//
// A fork may also keep both sides from becoming strong. So while headers stay weak, a turn first asks for the
// supplier's header of the node's own height.
type forkChecker struct {
	// reading is nil from the end of a feed until the next turn, which begins at turnAt at the latest. turns counts all
	// turns so far.
	reading *reading
	check   *format.ForkCheck
	turnAt  time.Time
	turns   uint64
	// query is what the reading has asked for.
	query format.Query
	// held is a header from the feed that waits until the node has its own header of that height, or nil.
	held *format.Header

	// Unless deadline is zero, the header of height goal must be strong by then, or the turn is cut short. patience is
	// the time that was allowed for that.
	goal     format.Height
	deadline time.Time
	patience time.Duration

	// strong is a verified strong header, and fork is a fork that was found. Each is nil unless it waits for the node
	// to take it.
	strong *format.Header
	fork   *format.Fork

	ancestry ancestry
}

var errOldFork = errors.New("it is on a fork, which was signed by validators that have left since")

// Strengthened returns a header that a quorum of the node's epoch has signed, with a height above fullySigned and up to
// signed. It returns nil if no such header has come.
func (f *Follower) Strengthened(fullySigned, signed format.Height) *format.Header {
	if h := f.forkChecker.strong; h != nil && fullySigned < h.Height && h.Height <= signed {
		return h
	}
	return nil
}

// Fork returns a fork that a supplier's headers have proved, or nil.
func (f *Follower) Fork() *format.Fork { return f.forkChecker.fork }

// checkForks advances the forkChecker. It reads what has come, and changes to the next supplier if that is due.
func (f *Follower) checkForks(now time.Time, p *Progress, wake *alarm.Alarm) {
	c := &f.forkChecker
	c.ancestry.beginAt(p.SkippedPledge)
	if p.Snapshot || p.Signed.Epoch.Rules.Format == format.Format1 || c.fork != nil {
		f.endForkCheckTurn()
		return
	}
	c.strong = f.Strengthened(p.FullySigned, p.Signed.Height)
	overdue := c.review(now, p)
	parted := c.reading != nil && c.check.Parted()
	if (overdue && !parted) || !now.Before(c.turnAt) {
		f.beginNextForkCheckTurn(now, p, overdue)
	}
	if c.reading != nil {
		f.readStrong(now, p, wake)
	}
	wake.Set(c.turnAt)
	wake.Set(c.deadline)
}

// review keeps a deadline while any header is weak, and reports whether the deadline was missed. The time allowed
// doubles with each miss, since the link may be slow, or so few validators may be signing that no supplier can help.
func (c *forkChecker) review(now time.Time, p *Progress) (overdue bool) {
	switch {
	case p.FullySigned == p.Signed.Height:
		c.deadline = time.Time{}
		return false
	case c.deadline.IsZero() || (p.Strong != nil && p.Strong.Height >= c.goal):
		c.patience = tuning.FeedTurn
		c.goal = p.Signed.Height
	case now.Before(c.deadline):
		return false
	default:
		c.patience = min(2*c.patience, tuning.ForkCheckTurn)
		overdue = true
	}
	c.deadline = now.Add(c.patience)
	return overdue
}

func (f *Follower) beginNextForkCheckTurn(now time.Time, p *Progress, overdue bool) {
	c := &f.forkChecker
	f.endForkCheckTurn()
	c.turnAt = now.Add(tuning.ForkCheckTurn)
	suppliers := f.Suppliers(p.Signed.Epoch)
	if len(suppliers) == 0 {
		return
	}
	// Each validator begins with a different supplier, so that they do not all ask the same peer at once.
	own, _ := p.Signed.Epoch.Committee.Author(f.self)
	s := suppliers[(uint64(own)+c.turns)%uint64(len(suppliers))]
	c.turns++
	switch {
	case overdue && c.ancestry.wanted():
		f.ask(p, s, format.Query{Count: 1, Strong: true})
	case overdue:
		f.ask(p, s, format.Query{From: p.Signed.Height, Count: 1})
	default:
		f.ask(p, s, strongQuery(p, s))
	}
}

// followUp returns the next query for a supplier within the same turn, once the supplier has answered the last query in
// full. more is false if there is nothing more to ask.
func (c *forkChecker) followUp(p *Progress, s Supplier, parted bool) (q format.Query, more bool) {
	switch {
	case c.query.Count == 0:
		return q, false
	case parted: // The supplier's next strong header completes the proof of the fork.
		q = strongQuery(p, s)
		q.Count = 0
		return q, true
	case c.query.From == 0:
		return format.Query{From: c.ancestry.reached.Height + 1}, c.ancestry.wanted()
	}
	return strongQuery(p, s), !c.query.Strong
}

// strongQuery returns the query for the headers that the node is to compare or to make strong. If a follower asks a
// source, the feed stays open for later headers.
func strongQuery(p *Progress, s Supplier) format.Query {
	q := format.Query{From: p.FullySigned + 1, Strong: true}
	if p.Strong != nil && p.Strong.Height == p.FullySigned {
		q.From = p.FullySigned
	}
	if p.Validating || s.isPeer() {
		q.Count = max(uint64(p.Signed.Height+1-q.From), 1)
	}
	return q
}

// ask opens a feed of the headers that q names. The feed begins with the endings of the most recent epochs, so that
// those are compared too.
func (f *Follower) ask(p *Progress, s Supplier, q format.Query) {
	q.HeadersOnly = true
	known := slices.Clone(p.Endings)
	if p.Strong != nil && p.Strong.Next == nil {
		known = append(known, p.Strong)
	}
	var origin *format.Header
	if len(p.Endings) == tuning.PeerEpochs {
		origin = known[0]
		known = known[1:]
		q.Trusted = origin.Height
	}
	f.forkChecker.check = format.NewForkCheck(p.Signed.Epoch.Rules, origin, known)
	f.forkChecker.reading = f.reader.openWith(s, new(format.HeaderParser), q)
	f.forkChecker.query = q
}

func (f *Follower) endForkCheckTurn() {
	c := &f.forkChecker
	if c.reading != nil {
		f.reader.close(c.reading)
	}
	c.reading = nil
	c.check = nil
	c.held = nil
}

// readStrong reads the feed up to the next header that makes a weak header strong, or that is above the node's height.
func (f *Follower) readStrong(now time.Time, p *Progress, wake *alarm.Alarm) {
	c := &f.forkChecker
	r := c.reading
	for read := 0; c.strong == nil && !r.ended; read++ {
		if read == tuning.EntriesPerStep {
			wake.Set(now)
			return
		}
		if c.held == nil {
			f.compareNext(now, p)
		}
		switch {
		case c.held == nil && !r.ended:
			return
		case c.held == nil:
		case c.check.Parted():
			c.held = nil
		case c.held.Height > p.Signed.Height:
			return
		default:
			c.useHeld(p)
		}
	}
	if !r.ended {
		return
	}
	parted := c.check.Parted()
	if parted || !r.supplier.isPeer() { // A peer that is down or behind is not worth a complaint.
		f.complain(now, r.supplier, r.err)
	}
	f.endForkCheckTurn()
	if r.err != nil || c.fork != nil {
		return
	}
	if next, more := c.followUp(p, r.supplier, parted); more {
		f.ask(p, r.supplier, next)
		wake.Set(now)
	}
}

// compareNext compares the feed's next header with the known headers, if it has come. Unless the header proves a fork,
// it becomes the held header.
func (f *Follower) compareNext(now time.Time, p *Progress) {
	c := &f.forkChecker
	entry := f.reader.next(now, c.reading)
	if entry == nil {
		return
	}
	fork, err := c.check.Take(entry.Header)
	switch {
	case err != nil:
		c.reading.end(err)
	case fork == nil:
		c.held = entry.Header
	case stillMatters(fork, p.Signed.Epoch):
		c.fork = fork
		c.reading.end(nil)
	default:
		c.reading.end(errOldFork)
	}
}

// stillMatters reports whether the validators that have signed both sides of a fork hold more stake in the node's epoch
// than may be faulty. Without this condition, whoever had bought the keys of former validators could stop every node.
func stillMatters(fork *format.Fork, e *format.Epoch) bool {
	blame, _ := fork.Verify(e.Rules) // The ForkCheck has already verified the fork.
	var stake dag.Stake
	for _, v := range blame.Signers {
		if author, member := e.Committee.Author(v.Key); member {
			stake += e.Committee.Stake(author)
		}
	}
	return stake > e.Committee.Budget().Byzantine
}

// useHeld compares the held header with the node's own. It verifies the held header only if that would make a weak
// header strong, or contradicts a weak header.
func (c *forkChecker) useHeld(p *Progress) {
	h := c.held
	c.held = nil
	if err := c.ancestry.take(p, h); err != nil {
		c.reading.end(err)
		return
	}
	if h.Height <= p.FullySigned {
		return
	}
	e := p.Signed.Epoch
	own := p.Weak[h.Height-p.FullySigned-1]
	same := h.Digest() == own.Digest
	if same && !e.Strong(h) {
		return
	}
	if err := e.Verify(h); err != nil {
		c.reading.end(err)
		return
	}
	if same {
		c.strong = h
		return
	}
	var origin *format.Header
	if len(p.Endings) > 0 {
		origin = p.Endings[len(p.Endings)-1]
	}
	c.fork = format.NewFork(origin, own.Header, h)
	c.reading.end(nil)
}

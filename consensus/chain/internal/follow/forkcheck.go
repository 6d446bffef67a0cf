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
// This has two purposes. The feed's later headers bring the signatures that make the node's own headers strong. A
// validator mostly collects those from its peers, but any other node has no other way to get them. And every header of
// the feed must be in the node's own history, or there is a fork.
//
// A fork may also keep both sides from becoming strong. So while headers stay weak, a turn first asks for the
// supplier's header of the node's own height.
type forkChecker struct {
	// reading is nil from the end of a feed until the next turn, which begins at turnAt at the latest. turns counts all so far.
	reading *reading
	check   *format.ForkCheck
	turnAt  time.Time
	turns   uint64
	// query is what the reading has asked for.
	query format.Query
	// held is a header that has come before the node has the one of its height, or nil.
	held *format.Header

	// Unless deadline is zero, the header of goal is to be strong by then, or the turn is cut short. It had patience for that.
	goal     format.Height
	deadline time.Time
	patience time.Duration

	// strong is verified, and fork is found. Each waits for the node to take it, or is nil.
	strong *format.Header
	fork   *format.Fork

	ancestry ancestry
}

var errOldFork = errors.New("it is on a fork, which was signed by validators that have left since")

// Strengthened returns a header that a quorum of the node's epoch has signed, for a height above fullySigned and up to signed, or nil.
func (f *Follower) Strengthened(fullySigned, signed format.Height) *format.Header {
	if h := f.forkChecker.strong; h != nil && fullySigned < h.Height && h.Height <= signed {
		return h
	}
	return nil
}

// Fork returns a fork that a supplier's headers have proved, or nil.
func (f *Follower) Fork() *format.Fork { return f.forkChecker.fork }

// checkForks reads on, and changes to the next supplier if that is due.
func (f *Follower) checkForks(now time.Time, p *Progress, wake *alarm.Alarm) {
	a := &f.forkChecker
	a.ancestry.beginAt(p.SkippedPledge)
	if p.Snapshot || p.Signed.Epoch.Rules.Format == format.Format1 || a.fork != nil {
		f.endForkCheckTurn()
		return
	}
	a.strong = f.Strengthened(p.FullySigned, p.Signed.Height)
	overdue := a.review(now, p)
	parted := a.reading != nil && a.check.Parted()
	if (overdue && !parted) || !now.Before(a.turnAt) {
		f.beginNextForkCheckTurn(now, p, overdue)
	}
	if a.reading != nil {
		f.readStrong(now, p, wake)
	}
	wake.Set(a.turnAt)
	wake.Set(a.deadline)
}

// review keeps a deadline while any header is weak, and reports whether the deadline was missed. The time doubles with
// each miss, since the link may be slow, or so few validators may be signing that no supplier can help.
func (a *forkChecker) review(now time.Time, p *Progress) (overdue bool) {
	switch {
	case p.FullySigned == p.Signed.Height:
		a.deadline = time.Time{}
		return false
	case a.deadline.IsZero() || (p.Strong != nil && p.Strong.Height >= a.goal):
		a.patience = tuning.FeedTurn
		a.goal = p.Signed.Height
	case now.Before(a.deadline):
		return false
	default:
		a.patience = min(2*a.patience, tuning.ForkCheckTurn)
		overdue = true
	}
	a.deadline = now.Add(a.patience)
	return overdue
}

func (f *Follower) beginNextForkCheckTurn(now time.Time, p *Progress, overdue bool) {
	a := &f.forkChecker
	f.endForkCheckTurn()
	a.turnAt = now.Add(tuning.ForkCheckTurn)
	suppliers := f.Suppliers(p.Signed.Epoch)
	if len(suppliers) == 0 {
		return
	}
	// Each validator begins elsewhere, so that not all ask the same peer at once.
	own, _ := p.Signed.Epoch.Committee.Author(f.self)
	s := suppliers[(uint64(own)+a.turns)%uint64(len(suppliers))]
	a.turns++
	switch {
	case overdue && a.ancestry.wanted():
		f.ask(p, s, format.Query{Count: 1, Strong: true})
	case overdue:
		f.ask(p, s, format.Query{From: p.Signed.Height, Count: 1})
	default:
		f.ask(p, s, strongQuery(p, s))
	}
}

// followUp returns what a supplier is asked in the same turn, once it has answered the last query in full.
func (a *forkChecker) followUp(p *Progress, s Supplier, parted bool) (q format.Query, more bool) {
	switch {
	case a.query.Count == 0:
		return q, false
	case parted: // Its next strong header completes the proof.
		q = strongQuery(p, s)
		q.Count = 0
		return q, true
	case a.query.From == 0:
		return format.Query{From: a.ancestry.reached.Height + 1}, a.ancestry.wanted()
	}
	return strongQuery(p, s), !a.query.Strong
}

// strongQuery asks for the headers that the node is to compare or to make strong. A follower's source goes on beyond those.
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

// ask opens a feed of some headers, which begins with the ends of the last epochs.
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
	a := &f.forkChecker
	if a.reading != nil {
		f.reader.close(a.reading)
	}
	a.reading = nil
	a.check = nil
	a.held = nil
}

// readStrong reads up to the next header that the node needs, or that it is not ready for.
func (f *Follower) readStrong(now time.Time, p *Progress, wake *alarm.Alarm) {
	a := &f.forkChecker
	r := a.reading
	for read := 0; a.strong == nil && !r.ended; read++ {
		if read == tuning.EntriesPerStep {
			wake.Set(now)
			return
		}
		if a.held == nil {
			f.compareNext(now, p)
		}
		switch {
		case a.held == nil && !r.ended:
			return
		case a.held == nil:
		case a.check.Parted():
			a.held = nil
		case a.held.Height > p.Signed.Height:
			return
		default:
			a.useHeld(p)
		}
	}
	if !r.ended {
		return
	}
	parted := a.check.Parted()
	if parted || !r.supplier.isPeer() { // That a peer is down or behind is not worth telling.
		f.complain(now, r.supplier, r.err)
	}
	f.endForkCheckTurn()
	if r.err != nil || a.fork != nil {
		return
	}
	if next, more := a.followUp(p, r.supplier, parted); more {
		f.ask(p, r.supplier, next)
		wake.Set(now)
	}
}

// compareNext holds the feed's next header, if that has come and proves no fork.
func (f *Follower) compareNext(now time.Time, p *Progress) {
	a := &f.forkChecker
	entry := f.reader.next(now, a.reading)
	if entry == nil {
		return
	}
	fork, err := a.check.Take(entry.Header)
	switch {
	case err != nil:
		a.reading.end(err)
	case fork == nil:
		a.held = entry.Header
	case stillMatters(fork, p.Signed.Epoch):
		a.fork = fork
		a.reading.end(nil)
	default:
		a.reading.end(errOldFork)
	}
}

// stillMatters reports whether more stake has signed both sides of a fork than may be faulty in the node's epoch.
// Otherwise whoever had bought the keys of former validators could stop every node.
func stillMatters(fork *format.Fork, e *format.Epoch) bool {
	blame, _ := fork.Verify(e.Rules) // The check has verified it.
	var stake dag.Stake
	for _, v := range blame.Signers {
		if author, member := e.Committee.Author(v.Key); member {
			stake += e.Committee.Stake(author)
		}
	}
	return stake > e.Committee.Budget().Byzantine
}

// useHeld verifies the header if it makes a weak one strong, or contradicts it.
func (a *forkChecker) useHeld(p *Progress) {
	h := a.held
	a.held = nil
	if err := a.ancestry.take(p, h); err != nil {
		a.reading.end(err)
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
		a.reading.end(err)
		return
	}
	if same {
		a.strong = h
		return
	}
	var origin *format.Header
	if len(p.Endings) > 0 {
		origin = p.Endings[len(p.Endings)-1]
	}
	a.fork = format.NewFork(origin, own.Header, h)
	a.reading.end(nil)
}

package pool

import (
	"errors"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

// A transfer sends the entries of a convoy over one route, in their order. A peer gets them in batches, one batch at a
// time. A source gets each in a call of its own.
type transfer struct {
	route route
	began time.Time
	// pending has the items that were not sent yet. again has the items that the route did not take, which go first.
	pending, again []convoyItem
	// restUntil is the end of the pause after a failure.
	restUntil time.Time

	// mustInquire is set until the peer has granted an empty request. This finds a peer that is down before it is sent
	// a batch, after which the node would have to assume that the peer has the batch.
	mustInquire bool
	// call is the request that has sent batch to a peer. It is nil unless the peer owes an answer.
	call  *mesh.Call
	batch []convoyItem

	// submissions counts the calls that the source has not answered yet, and took is how long its last answer took.
	submissions int
	took        time.Duration
}

// A Submission is one transaction for a source.
type Submission struct {
	Source int
	Data   string

	convoy   *convoy
	transfer *transfer
	item     convoyItem
	sentAt   time.Time
}

func newTransfer(now time.Time, to route, pending []convoyItem) *transfer {
	return &transfer{route: to, began: now, pending: pending}
}

// busy reports whether any entry may still have to be sent over the route, or waits for the route's answer.
func (t *transfer) busy() bool { return len(t.pending)+len(t.again)+len(t.batch)+t.submissions > 0 }

// peek returns the next item to be sent that is still current.
func (t *transfer) peek() (convoyItem, bool) {
	for _, items := range []*[]convoyItem{&t.again, &t.pending} {
		for ; len(*items) > 0; *items = (*items)[1:] {
			if s := (*items)[0]; s.current() {
				return s, true
			}
		}
	}
	return convoyItem{}, false
}

// next is like peek, but also removes the item.
func (t *transfer) next() (convoyItem, bool) {
	s, found := t.peek()
	switch {
	case !found:
	case len(t.again) > 0:
		t.again = t.again[1:]
	default:
		t.pending = t.pending[1:]
	}
	return s, found
}

// holdsBack reports whether an entry is the next to be sent.
func (t *transfer) holdsBack(e *Entry) bool {
	s, found := t.peek()
	return found && s.Entry == e
}

// advanceTransfer takes any answer of a peer, and sends what the route has room for.
func (p *Pool) advanceTransfer(now time.Time, c *convoy, t *transfer, progress ChainProgress, wake *alarm.Alarm) {
	if t.call != nil && t.call.Done() {
		p.takeReply(now, c, t)
	}
	_, more := t.peek()
	switch {
	case !more || t.call != nil:
	case now.Before(t.restUntil):
		wake.Set(t.restUntil)
	case t.route.isSource():
		p.sendSubmissions(now, c, t, progress)
	case t.mustInquire:
		t.call = p.config.Mesh.Call(now, t.route.peer, mesh.SubmitRequest{})
	default:
		p.sendBatch(now, t)
	}
}

func (p *Pool) sendBatch(now time.Time, t *transfer) {
	var txs []string
	room := tuning.BatchBytes
	for s, found := t.peek(); found && (txs == nil || int(s.cost) <= room); s, found = t.peek() {
		t.next()
		room -= int(s.cost)
		s.handOvers++
		t.batch = append(t.batch, s)
		txs = append(txs, s.data)
	}
	request := mesh.SubmitRequest{Transactions: txs, Stamped: p.dropsCopies(), Stamp: format.StampOf(p.height)}
	t.call = p.config.Mesh.Call(now, t.route.peer, request)
}

func (p *Pool) takeReply(now time.Time, c *convoy, t *transfer) {
	_, refusal := t.call.Result()
	batch := t.batch
	t.call = nil
	t.batch = nil
	p.out.Moved = true
	if refusal == nil {
		t.mustInquire = false
		return
	}
	p.notTaken(now, c, t, batch)
}

// notTaken handles entries that a route did not take. They are sent again after a pause, or queued if their convoy has
// given up the route.
func (p *Pool) notTaken(now time.Time, c *convoy, t *transfer, items []convoyItem) {
	t.restUntil = now.Add(tuning.RouteRest)
	for _, s := range items {
		s.handOvers--
		switch {
		case !s.current():
		case c.mustNotCopy && c.attempt > 0:
			p.requeue(now, s.Entry)
		default:
			t.again = append(t.again, s)
		}
	}
}

// sendSubmissions sends one entry at a time, which keeps their order. If that would take too long for all the entries
// that are overdue, it sends several at once.
func (p *Pool) sendSubmissions(now time.Time, c *convoy, t *transfer, progress ChainProgress) {
	width := 1
	if c.attempt > 0 {
		serial := t.took * time.Duration(len(c.items))
		width = int(min(1+serial/tuning.ResendTime, tuning.ResendsAtOnce))
	}
	for t.submissions < width {
		s, found := t.peek()
		if !found || (!c.mustNotCopy && !p.mayCopyTo(now, progress, t.route.source, s.Entry)) {
			return
		}
		t.next()
		t.submissions++
		s.handOvers++
		p.out.Submissions = append(p.out.Submissions, &Submission{Source: t.route.source, Data: s.data, convoy: c, transfer: t, item: s, sentAt: now})
	}
}

// Forwarded takes what a source's Submit has returned for a [Submission].
func (p *Pool) Forwarded(now time.Time, submission *Submission, answer error) {
	c, t := submission.convoy, submission.transfer
	t.submissions--
	t.took = now.Sub(submission.sentAt)
	p.out.Moved = p.out.Moved || !t.busy()
	switch {
	case answer == nil:
	case c.mustNotCopy && mayHaveTaken(answer):
		p.takeBackUnsent(now, c)
	// Sending the entry again would hold up the rest. It stays in the convoy, and another route may take it later.
	case errors.Is(answer, consensus.ErrInvalidTransaction):
	default:
		p.notTaken(now, c, t, []convoyItem{submission.item})
	}
	p.placeChanged(now)
}

func (p *Pool) cancelTransfers(c *convoy) {
	for _, t := range c.transfers {
		p.config.Mesh.Cancel(t.call)
	}
}

package pool

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

// A handOver gets rid of what a validator had queued when it left. The current validators take turns. One is
// first asked with an empty request, to find that it is up and has entered the epoch, and then gets one batch
// after another. If it is silent, the sources have the next turn.
//
// A turn ends at a time that is fixed beforehand, so whoever answers slowly holds up only the batch that it has.
type handOver struct {
	lottery    mesh.Lottery
	turnLength time.Duration

	state handOverState
	// until is when the state ends by itself. It is zero while idle.
	until time.Time
	// to is the validator that has the turn.
	to      crypto.PublicKey
	inquiry *mesh.Call
	// batches are those that have no answer yet. No validator has two.
	batches []*batch
	// forwarded is the transaction that the sources have been asked to take, or nil.
	forwarded []string
}

type handOverState uint8

const (
	idle handOverState = iota
	// inquiry and then sending are a validator's turn.
	inquiry
	sending
	// forwarding is the sources' turn.
	forwarding
	// resting follows a failure.
	resting
)

// A batch is transactions that a validator has been asked to adopt.
type batch struct {
	txs      []string
	to       crypto.PublicKey
	call     *mesh.Call
	deadline time.Time
}

func (h *handOver) enter(state handOverState, until time.Time) {
	h.state = state
	h.until = until
}

func (h *handOver) rest(now time.Time) { h.enter(resting, now.Add(tuning.HandOverRetry)) }

// holders returns the validators that have a batch, and have not answered.
func (h *handOver) holders() (keys []crypto.PublicKey) {
	for _, b := range h.batches {
		keys = append(keys, b.to)
	}
	return keys
}

// HandOver takes the next steps in getting rid of leftovers, if self is not a validator of e. It
// returns a transaction to give to the sources, or "", and then waits for [Pool.Forwarded].
func (p *Pool) HandOver(now time.Time, e *format.Epoch, self crypto.PublicKey, wake *alarm.Alarm) (forward string) {
	h := &p.handOver
	p.endBatches(now)
	p.endState(now)
	l := p.firstQueued()
	if l != nil && !e.Has(self) {
		if h.state == idle {
			p.beginTurn(now, e)
		}
		switch {
		case h.state == sending && !slices.Contains(h.holders(), h.to):
			p.sendBatch(now, l.popBatch(tuning.ReplyBytes))
		case h.state == forwarding && h.forwarded == nil:
			forward = l.pop()
			h.forwarded = []string{forward}
		}
	}
	wake.Set(h.until)
	for _, b := range h.batches {
		wake.Set(b.deadline)
	}
	return forward
}

// firstQueued returns the first tray that has a transaction queued, or nil. So those of the node's own clients leave first.
func (p *Pool) firstQueued() *tray {
	for l := range p.trays() {
		if len(l.queued) > 0 {
			return l
		}
	}
	return nil
}

func (p *Pool) beginTurn(now time.Time, e *format.Epoch) {
	h := &p.handOver
	to, found := p.mesh.Draw(&h.lottery, e, h.holders()...)
	switch {
	case found:
		h.to = to
		h.inquiry = p.mesh.Call(now, to, mesh.SubmitRequest{})
		h.enter(inquiry, now.Add(tuning.HandOverTurn))
	case len(h.batches) == 0: // The mesh is closed.
		h.enter(forwarding, now.Add(h.turnLength))
	}
}

func (p *Pool) sendBatch(now time.Time, txs []string) {
	h := &p.handOver
	call := p.mesh.Call(now, h.to, mesh.SubmitRequest{Transactions: txs})
	h.batches = append(h.batches, &batch{txs: txs, to: h.to, call: call, deadline: now.Add(tuning.HandOverTimeout)})
}

// endBatches forgets the batches that were adopted, and queues again those that were refused or have had their time.
func (p *Pool) endBatches(now time.Time) {
	h := &p.handOver
	var open []*batch
	for _, b := range h.batches {
		_, refusal := b.call.Result()
		switch {
		case b.call.Done() && refusal == nil:
		case b.call.Done() || alarm.Reached(now, b.deadline):
			p.mesh.Cancel(b.call)
			p.own.pushFront(b.txs)
			if h.state == sending && h.to == b.to {
				h.rest(now)
			}
		default:
			open = append(open, b)
		}
	}
	h.batches = open
}

// endState leaves a state whose answer or time has come.
func (p *Pool) endState(now time.Time) {
	h := &p.handOver
	switch {
	case h.state == inquiry && h.inquiry.Done():
		p.answered(now)
	case !alarm.Reached(now, h.until):
	case h.state == inquiry:
		// Silence may mean that no validator lists this node any more.
		p.mesh.Cancel(h.inquiry)
		h.enter(forwarding, now.Add(h.turnLength))
	case len(h.batches) > 0 && h.state == sending:
		h.turnLength = min(2*h.turnLength, tuning.HandOverTimeout)
		h.enter(idle, time.Time{})
	default:
		h.enter(idle, time.Time{})
	}
}

// answered takes the answer to the inquiry, whose time counts as part of the turn.
func (p *Pool) answered(now time.Time) {
	h := &p.handOver
	if _, refusal := h.inquiry.Result(); refusal != nil {
		h.rest(now)
		return
	}
	began := h.until.Add(-tuning.HandOverTurn)
	h.enter(sending, began.Add(h.turnLength))
}

// Forwarded takes the sources' verdict on what [Pool.HandOver] returned.
func (p *Pool) Forwarded(now time.Time, taken bool) {
	h := &p.handOver
	if !taken {
		p.own.pushFront(h.forwarded)
	}
	if !taken && h.state == forwarding {
		h.rest(now)
	}
	h.forwarded = nil
}

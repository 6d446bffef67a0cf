package chain

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
)

// A payment is a transaction of a bank. Its note tells apart two that are otherwise equal.
type payment struct {
	sender   string
	sequence Sequence
	fee      Priority
	weight   Weight
	note     string
}

func (p payment) bytes() []byte {
	return fmt.Appendf(nil, "pay %q %d %d %d %q", p.sender, p.sequence, p.fee, p.weight, p.note)
}

// parsePayment returns the zero payment for any other transaction.
func parsePayment(tx []byte) (p payment) {
	_, _ = fmt.Sscanf(string(tx), "pay %q %d %d %d %q", &p.sender, &p.sequence, &p.fee, &p.weight, &p.note)
	return p
}

var errFrozen = errors.New("the account is frozen")

// A bank is a ledger with strict sequence numbers and fees. A payment with the note "freeze" closes its sender's account.
// It has no lock of its own, and fails the test if two calls overlap.
type bank struct {
	*ledger
	t      testing.TB
	calls  atomic.Int32
	next   map[string]Sequence
	frozen map[string]bool
	// last are the outcomes of the last block.
	last []Outcome

	mu sync.Mutex
	// disordered counts the payments that were not their sender's next.
	disordered int
}

// banking gives some hosts a bank.
func (w *world) banking(hosts ...int) {
	for _, i := range hosts {
		h := w.host(i)
		h.application = &bank{ledger: h.ledger, t: w.t, next: make(map[string]Sequence), frozen: make(map[string]bool)}
	}
}

func (b *bank) enter() (leave func()) {
	if b.calls.Add(1) > 1 {
		b.t.Error("two calls of the application overlap")
	}
	return func() { b.calls.Add(-1) }
}

func (b *bank) Last(ctx context.Context) (Height, Result, error) {
	height, result, err := b.ledger.Last(ctx)
	result.Outcomes = b.last
	return height, result, err
}

func (b *bank) Apply(ctx context.Context, block *Block) (Result, error) {
	defer b.enter()()
	result, err := b.ledger.Apply(ctx, block)
	b.last = nil
	for _, tx := range block.Transactions {
		b.last = append(b.last, b.pay(parsePayment(tx.Data)))
	}
	result.Outcomes = b.last
	return result, err
}

func (b *bank) pay(p payment) Outcome {
	if p.sender == "" {
		return Outcome{}
	}
	if p.sequence != b.next[p.sender] {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.disordered++
		return Outcome{Code: 1}
	}
	b.next[p.sender]++
	b.frozen[p.sender] = b.frozen[p.sender] || p.note == "freeze"
	return Outcome{Data: []byte(p.note)}
}

func (b *bank) Describe(tx []byte) Traits {
	defer b.enter()()
	p := parsePayment(tx)
	if p.note == "panic in Describe" {
		panic("odd")
	}
	return Traits{Weight: p.weight, Sender: p.sender, Sequence: p.sequence}
}

func (b *bank) NextSequence(_ context.Context, sender string) (Sequence, error) {
	defer b.enter()()
	if sender == "unreadable" {
		return 0, errors.New("the database is damaged")
	}
	return b.next[sender], nil
}

func (b *bank) Admit(_ context.Context, tx []byte) (Priority, error) {
	defer b.enter()()
	p := parsePayment(tx)
	if p.note == "panic in Admit" {
		panic("odd")
	}
	if b.frozen[p.sender] {
		return 0, errFrozen
	}
	return p.fee, nil
}

func (h *host) disordered() int {
	b := h.application.(*bank)
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.disordered
}

package applier

import (
	"context"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// An Applied is a block that the application has executed, with what the pool needs to know of it. The bytes of the
// block's transactions belong to the application, which may have changed them.
type Applied struct {
	*format.Block
	// IDs are the IDs of the block's transactions.
	IDs []crypto.Digest
	// Weights has, by author, the weight of each proposer's transactions. It is nil in the first format.
	Weights []format.Weight
	// Accounts has the senders of the block's transactions, as they are after the block.
	Accounts []Account
}

// An Account is a sender, and the sequence number that the sender's next transaction must have.
type Account struct {
	Sender string
	Next   format.Sequence
}

// Extend stores and applies the block after [State.Top].
type Extend struct{ Entry *format.Entry }

func (c Extend) run(ctx context.Context, a *Applier, out *Outcome) (err error) {
	out.Block, err = a.extend(ctx, c.Entry, nil)
	return err
}

// Build finishes the draft of the block after [State.Top], and then stores and applies the block as [Extend] does. It
// needs a state that has no [MissingReceipts].
type Build struct{ Draft *format.Draft }

func (c Build) run(ctx context.Context, a *Applier, out *Outcome) error {
	if c.Draft.Entry != nil {
		return Extend{c.Draft.Entry}.run(ctx, a, out)
	}
	choice, err := a.choose(ctx, c.Draft)
	if err != nil {
		return err
	}
	entry, err := c.Draft.Finish(a.state.Top(), choice)
	if err != nil {
		return err
	}
	out.Block, err = a.extend(ctx, entry, &choice)
	return err
}

func (a *Applier) choose(ctx context.Context, draft *format.Draft) (format.Choice, error) {
	if a.Describer != nil {
		if err := a.lock.acquire(ctx); err != nil {
			return format.Choice{}, err
		}
		defer a.lock.release()
	}
	return draft.Choose(a.state.Top(), a.window, ledger{ctx, a})
}

// extend stores and applies a block. choice is what this node has chosen for the block, or nil if the block came
// ready-made.
func (a *Applier) extend(ctx context.Context, entry *format.Entry, choice *format.Choice) (*Applied, error) {
	head := entry.Head
	top := a.state.Top()
	if !top.Precedes(head) {
		return nil, fmt.Errorf("block %d does not follow block %d here: more validators are faulty than is tolerated", head.Height, top.Height)
	}
	block, err := top.Epoch.Block(head, entry.Body)
	if err != nil {
		return nil, err
	}
	if err := a.tidy(); err != nil {
		return nil, err
	}
	body, err := a.Store.PutBody(store.Opening{Head: head, Before: a.result.State}, entry.Body)
	if err != nil {
		return nil, err
	}
	applied, own, err := a.applyNew(ctx, top, block, entry.IDs, choice)
	if err != nil {
		return nil, err
	}
	digest := own.Digest()
	if err := a.keepPledges(own, digest); err != nil {
		return nil, err
	}
	// Earlier states share the slice, but none of them reaches beyond its present end, so appending does not change
	// them.
	a.state.Unsigned = append(a.state.Unsigned, Unsigned{Header: own, Digest: digest, body: body})
	return applied, nil
}

// applyNew applies a block, stores its receipts, and moves the window. [Applier.Admit] sees this as one step, so a
// transaction that is submitted again meanwhile is either new to the application, the receipts and the window, or known
// to all three.
func (a *Applier) applyNew(ctx context.Context, after format.Place, block *format.Block, ids []crypto.Digest, choice *format.Choice) (*Applied, *format.Header, error) {
	if a.judges() {
		if err := a.lock.acquire(ctx); err != nil {
			return nil, nil, err
		}
		defer a.lock.release()
	}
	if choice == nil {
		choice = a.reconstruct(block, ids)
	}
	own, receipts, err := a.apply(ctx, after.Epoch, after.Pending, block, choice.IDs)
	if err != nil {
		return nil, nil, err
	}
	if err := a.putReceipts(own, receipts); err != nil {
		return nil, nil, err
	}
	if err := a.advanceWindow(ctx, choice.IDs); err != nil {
		return nil, nil, err
	}
	applied, err := a.report(ctx, block, choice)
	return applied, own, err
}

// report returns what the pool needs to know of the application's last block.
func (a *Applier) report(ctx context.Context, block *format.Block, choice *format.Choice) (*Applied, error) {
	applied := &Applied{Block: block, IDs: choice.IDs, Weights: choice.Weights, Accounts: make([]Account, len(choice.Senders))}
	for i, sender := range choice.Senders {
		next, err := a.nextSequence(ctx, sender)
		if err != nil {
			return nil, err
		}
		applied.Accounts[i] = Account{Sender: sender, Next: next}
	}
	return applied, nil
}

// reconstruct returns the Choice that would have led to a ready-made block, without its Transactions and Debts. If ids
// is nil, it computes them.
func (a *Applier) reconstruct(block *format.Block, ids []crypto.Digest) *format.Choice {
	if ids == nil {
		ids = block.IDs()
	}
	choice := &format.Choice{IDs: ids}
	weights := make([]format.Weight, len(block.Validators))
	listed := make(map[string]bool)
	for _, tx := range block.Transactions {
		traits, _ := a.describe(tx.Data) // A transaction without traits has no sender and the least weight.
		weights[tx.Proposer] += a.rules.Load().Weigh(traits.Weight)
		if traits.Sender != "" && !listed[traits.Sender] {
			listed[traits.Sender] = true
			choice.Senders = append(choice.Senders, traits.Sender)
		}
	}
	if block.Format == format.Format2 {
		choice.Weights = weights
	}
	return choice
}

// apply executes a block of e, and returns the unsigned header and the receipts that follow from the application's
// result. pending are the changes of validators that were pending before the block.
func (a *Applier) apply(ctx context.Context, e *format.Epoch, pending format.Changes, block *format.Block, ids []crypto.Digest) (*format.Header, format.Receipts, error) {
	result, err := a.Application.Apply(ctx, block)
	if err != nil {
		return nil, nil, fmt.Errorf("applying block %d: %w", block.Height, err)
	}
	a.state.Applied = block.Height
	a.result = result
	receipts, err := a.lastReceipts(ids)
	if err != nil {
		return nil, nil, err
	}
	own, err := e.Conclude(block.Head, pending, result, receipts)
	return own, receipts, err
}

// lastReceipts returns the receipts that the application's last result gives the transactions of its block.
func (a *Applier) lastReceipts(ids []crypto.Digest) (format.Receipts, error) {
	receipts, err := format.NewReceipts(ids, a.result.Outcomes)
	if err != nil {
		return nil, fmt.Errorf("the application's result for block %d: %w", a.state.Applied, err)
	}
	return receipts, nil
}

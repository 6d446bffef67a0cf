package abcinode

import (
	"context"
	"errors"
	"fmt"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain"
)

// A Receipt tells how far a transaction has come. It is filled in that far even if an error is returned with it.
type Receipt struct {
	// Check is nil if CheckTx was not called.
	Check *abci.ResponseCheckTx
	// Height and Result are set by [Node.SubmitWait]. A Result whose Code is not 0 is no error.
	// Height counts from 1, whatever [Genesis.InitialHeight] is.
	Height chain.Height
	Result *abci.ExecTxResult
}

// A submission is a transaction as it reaches the node.
type submission struct {
	tx []byte
	// forwarded is set if the transaction comes from a follower. If a block leaves it out, the follower sends it again,
	// and this node does not.
	forwarded bool
	// bundled is set if the transaction arrives in a batch with others. The mempool then takes it without first asking
	// the chain's pool for room.
	bundled bool
	// attempt goes into the next envelope in which the transaction is sent.
	attempt uint32
}

// Submit has the application check tx, and then passes it on like [chain.Node.Submit], with the same errors. If the
// application refuses tx, the error wraps [consensus.ErrInvalidTransaction]. With [Version2], it also does if the node
// already holds tx, or if a recent block has executed tx with code 0. After any other error, the same bytes may be
// submitted again.
//
// An account may submit its next transaction to the same node as soon as Submit has returned.
func (n *Node) Submit(ctx context.Context, tx []byte) (receipt Receipt, err error) {
	_, err = n.submit(ctx, submission{tx: tx}, &receipt)
	return receipt, err
}

// SubmitWait is like [Node.Submit], but then waits until the block that executes tx is committed and signed. If it
// gives up after tx was taken, the error wraps [consensus.ErrOutcomeUnknown]. If ProcessProposal rejects tx, the error
// wraps [consensus.ErrInvalidTransaction]. If the node drops tx, as after a failed recheck, the error wraps
// [chain.ErrDropped].
func (n *Node) SubmitWait(ctx context.Context, tx []byte) (receipt Receipt, err error) {
	e, err := n.submit(ctx, submission{tx: tx}, &receipt)
	if err != nil {
		return receipt, err
	}
	err = n.life.Wait(ctx, e.done)
	if err == nil {
		err = n.chain.Await(ctx, e.outcome.height)
	}
	if err != nil {
		return receipt, fmt.Errorf("%w: %w", consensus.ErrOutcomeUnknown, err)
	}
	receipt.Height = e.outcome.height
	receipt.Result = e.outcome.result
	return receipt, e.outcome.err
}

func (n *Node) submit(ctx context.Context, s submission, receipt *Receipt) (e *entry, err error) {
	var p *batch
	err = n.admit(ctx, 1, func(after *state) error {
		c, err := n.check(after, s)
		receipt.Check = c.response
		if err == nil {
			e, p = n.mempool.add(time.Now(), c)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	if p == nil {
		n.sendable.Raise()
		return e, nil
	}
	if err := n.chain.Submit(ctx, p.envelope); err != nil {
		n.mempool.withdraw(p, err)
		return nil, err
	}
	n.mempool.sent(time.Now(), p, nil)
	return e, nil
}

// submitEnvelope takes an envelope that a follower passes on. Anyone can pose as a follower, so each transaction is
// checked and prepared again.
func (n *Node) submitEnvelope(ctx context.Context, envelope []byte) error {
	version := n.origin.version
	if len(envelope) > 0 && envelope[0] == envelopeTx { // A light client need not make a batch.
		version = Version1
	}
	c, err := version.open(envelope)
	switch {
	case err != nil:
		return refusal("%v", err)
	case len(c.txs) == 0:
		n.wantBlock(n.view.Load())
		return nil
	case len(c.txs) > 1:
		return n.submitBatch(ctx, c)
	}
	// A follower retries its own transactions, and with Version1 a second retry by this node would be executed twice. A
	// light client does not retry, so this node does that for it.
	forwarded := version == n.origin.version
	_, err = n.submit(ctx, submission{tx: c.txs[0], forwarded: forwarded, attempt: c.attempt}, new(Receipt))
	if errors.Is(err, errDuplicate) {
		return nil
	}
	return err
}

// submitBatch takes the transactions of a follower's batch. It fails only if it takes none of them, since the follower
// may be repeating a batch that was partly executed.
func (n *Node) submitBatch(ctx context.Context, batch contents) error {
	defer n.sendable.Raise()
	return n.admit(ctx, len(batch.txs), func(after *state) (failure error) {
		taken := false
		for _, tx := range batch.txs {
			c, err := n.check(after, submission{tx: tx, forwarded: true, bundled: true, attempt: batch.attempt})
			switch {
			case isBroken(err):
				return err
			case err == nil:
				n.mempool.add(time.Now(), c)
				taken = true
			case errors.Is(err, errDuplicate):
				taken = true
			case failure == nil:
				failure = err
			}
		}
		if taken {
			return nil
		}
		return failure
	})
}

// checkOnly is CheckTx for a client. The transaction is not sent, and can be submitted afterwards.
func (n *Node) checkOnly(ctx context.Context, tx []byte) (response *abci.ResponseCheckTx, err error) {
	err = n.admit(ctx, 1, func(after *state) error {
		c, err := n.check(after, submission{tx: tx})
		response = c.response
		if err == nil {
			n.mempool.stray(c)
		}
		return err
	})
	return response, err
}

// unconfirmed returns up to limit of the transactions that no block has yet, oldest first, with the count and the size of all.
func (n *Node) unconfirmed(limit int) (txs [][]byte, count, bytes int) {
	txs, all := n.mempool.oldest(limit)
	return txs, all.count, all.bytes
}

const (
	// checksAtOnce is how many transactions may wait for the application lock. A block may have to wait behind all of
	// them.
	checksAtOnce = maxBatchTxs
	// settleTime is how long a client waits for a block that may change the answer.
	settleTime = 5 * time.Second
)

// admit runs the checks of count transactions under the application lock. If they fail in a way that the next block may
// cure, it asks for that block and runs them once more.
func (n *Node) admit(ctx context.Context, count int, checks func(*state) error) error {
	for settled := false; ; {
		var v *view
		var doubtful bool
		err := n.serve(ctx, n.checks, count, func(s *state) error {
			v = n.view.Load()
			err := checks(s)
			doubtful = errors.Is(err, errUnsettled) || errors.Is(err, errCheckTx) && !n.mempool.trusted()
			return err
		})
		switch {
		case errors.Is(err, errFull) && n.origin.version == Version1: // Its clients wait for room.
			if waited := n.life.Wait(ctx, v.stale); waited != nil {
				return fmt.Errorf("%w: %w", err, waited)
			}
		case doubtful && !settled && n.settle(ctx, v):
			settled = true
		default:
			return err
		}
	}
}

// settle asks for the block after a view, and reports whether it has come in time.
func (n *Node) settle(ctx context.Context, v *view) bool {
	n.wantBlock(v)
	ctx, cancel := context.WithTimeout(ctx, settleTime)
	defer cancel()
	return n.life.Wait(ctx, v.stale) == nil
}

func refusal(format string, args ...any) error {
	return fmt.Errorf("%w: %s", consensus.ErrInvalidTransaction, fmt.Sprintf(format, args...))
}

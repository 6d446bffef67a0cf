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

// A Receipt tells how far a transaction has come, also beside an error.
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
	// forwarded is set if it comes from a follower, which then sends it again if a block leaves it out.
	forwarded bool
	// bundled is set if it comes with others. It is then taken before the chain's pool is asked for room.
	bundled bool
	// attempt is that of the envelope in which it is sent next.
	attempt uint32
}

// Submit has the application check tx, and then is [chain.Node.Submit], with the same errors. If the application refuses
// it, the error wraps [consensus.ErrInvalidTransaction]. With [Version2] so does that of a transaction which the node
// holds, or which a recent block has executed with code 0. After any other error the same bytes may be submitted again.
//
// An account may submit its next transaction as soon as Submit has returned, to the same node.
func (n *Node) Submit(ctx context.Context, tx []byte) (receipt Receipt, err error) {
	_, err = n.submit(ctx, submission{tx: tx}, &receipt)
	return receipt, err
}

// SubmitWait is [Node.Submit], and then waits for the block that executes tx to be committed and signed.
// If it gives up after tx was taken, the error wraps [consensus.ErrOutcomeUnknown]. If ProcessProposal will not have tx,
// it wraps [consensus.ErrInvalidTransaction]. If the node drops tx, as after a failed recheck, it wraps [chain.ErrDropped].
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
	var p *parcel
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
		n.mail.Raise()
		return e, nil
	}
	if err := n.chain.Submit(ctx, p.envelope); err != nil {
		n.mempool.withdraw(p, err)
		return nil, err
	}
	n.mempool.sent(time.Now(), p, nil)
	return e, nil
}

// submitEnvelope takes what a follower passes on. That may be anyone, so each transaction is checked and prepared anew.
func (n *Node) submitEnvelope(ctx context.Context, envelope []byte) error {
	version := n.origin.version
	if len(envelope) > 0 && envelope[0] == envelopeTx { // A light client need not make a parcel.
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
		return n.submitParcel(ctx, c)
	}
	// Nobody else would send a light client's again. With Version1 a copy would be executed, so a follower's must not be.
	forwarded := version == n.origin.version
	_, err = n.submit(ctx, submission{tx: c.txs[0], forwarded: forwarded, attempt: c.attempt}, new(Receipt))
	if errors.Is(err, errDuplicate) {
		return nil
	}
	return err
}

// submitParcel takes the transactions of a follower's parcel. It fails only if it takes none, since the follower
// may be sending again what is partly done.
func (n *Node) submitParcel(ctx context.Context, parcel contents) error {
	defer n.mail.Raise()
	return n.admit(ctx, len(parcel.txs), func(after *state) (failure error) {
		taken := false
		for _, tx := range parcel.txs {
			c, err := n.check(after, submission{tx: tx, forwarded: true, bundled: true, attempt: parcel.attempt})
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
	// checksAtOnce is how many transactions may wait for the turn, and so stand before a block.
	checksAtOnce = maxParcelTxs
	// settleTime is how long a client waits for a block that may change the answer.
	settleTime = 5 * time.Second
)

// admit runs the checks of count transactions in one turn. If the next block may change their answer, it runs them again after that.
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

package abcinode

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

const (
	// askInterval is the pause before a supplier is asked again. waitReport is how often the node logs that it is still
	// waiting.
	askInterval = 500 * time.Millisecond
	waitReport  = 10 * time.Second
	// denials is how many times in a row a supplier must say that it has no answer before the node believes it. Once is
	// not enough, because different peers may stand behind one source.
	denials = 3
)

var errNoSupplier = fmt.Errorf("the node has no source and no other validator to ask: %w", consensus.ErrTrimmed)

// An inquiry puts one question to all suppliers at once, so that a slow or faulty one delays no other. A supplier is
// any node that can be asked: a configured source, or another validator.
type inquiry[Answer any] struct {
	// waiting is the message that is logged while no answer has come.
	waiting string
	// ask asks one supplier, and verifies the answer.
	ask func(context.Context, chain.Source) (Answer, error)
}

// run is [inquiry.among] all suppliers.
func (q inquiry[Answer]) run(ctx context.Context, n *Node) (answer Answer, err error) {
	err = n.withSuppliers(func(suppliers []chain.Source) error {
		answer, err = q.among(ctx, n, suppliers)
		return err
	})
	return answer, err
}

// among returns the first valid answer of the given suppliers. It keeps asking until ctx ends, or until all of them
// have denied that they have one.
func (q inquiry[Answer]) among(ctx context.Context, n *Node, suppliers []chain.Source) (none Answer, _ error) {
	if len(suppliers) == 0 {
		return none, errNoSupplier
	}
	type reply struct {
		supplier int
		answer   Answer
		err      error
	}
	replies := make(chan reply)
	var askers sync.WaitGroup
	defer askers.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	for i, supplier := range suppliers {
		askers.Go(func() {
			for ctx.Err() == nil {
				answer, err := q.ask(ctx, supplier)
				select {
				case replies <- reply{i, answer, err}:
				case <-ctx.Done():
				}
				_ = lifecycle.Pause(ctx, askInterval)
			}
		})
	}

	failure := errors.New("no other node has answered")
	denied := make([]int, len(suppliers))
	report := time.NewTimer(2 * askInterval)
	defer report.Stop()
	for slices.Min(denied) < denials {
		select {
		case r := <-replies:
			if r.err == nil {
				return r.answer, nil
			}
			failure = r.err
			denied[r.supplier]++
			if !errors.Is(r.err, consensus.ErrTrimmed) && !errors.Is(r.err, errors.ErrUnsupported) && !errors.Is(r.err, errFalse) {
				denied[r.supplier] = 0
			}
		case <-report.C:
			n.config.Logger.Warn(q.waiting, "asked", len(suppliers), "last_error", failure)
			report.Reset(waitReport)
		case <-ctx.Done():
			return none, ctx.Err()
		}
	}
	return none, fmt.Errorf("none of the %d nodes that were asked has it, and the last has said: %w", len(suppliers), failure)
}

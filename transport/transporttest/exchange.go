package transporttest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/odontoceti-bft/odontoceti/internal/guard"
)

// exchange sends letters until all have arrived. Only their addressees receive
// meanwhile.
func (s *suite) exchange(letters []*letter) error {
	ctx, cancel := context.WithCancelCause(context.Background())
	defer cancel(nil)
	progress := make(chan struct{}, 1)
	errs := make([]error, nodes)
	var receivers sync.WaitGroup
	for node := range nodes {
		if slices.ContainsFunc(letters, func(l *letter) bool { return slices.Contains(l.to, node) }) {
			receivers.Go(func() {
				errs[node] = guard.Call(func() error { return s.receive(ctx, node, progress) })
				cancel(nil)
			})
		}
	}
	err := s.sendUntilArrived(ctx, letters, progress)
	cancel(nil)
	return errors.Join(err, promptly("Receive ignores its context", func() error {
		receivers.Wait()
		return errors.Join(errs...)
	}))
}

func (s *suite) receive(ctx context.Context, node int, progress chan<- struct{}) error {
	for {
		from, msg, err := s.transports[node].Receive(ctx)
		if err != nil {
			return unlessDone(ctx, err)
		}
		if err := s.ledger.record(slices.Index(s.keys, from), node, msg); err != nil {
			return err
		}
		select {
		case progress <- struct{}{}:
		case <-ctx.Done():
			return nil
		default:
		}
	}
}

// sendUntilArrived also returns when ctx is done, which means that a receiver has
// an error to report.
func (s *suite) sendUntilArrived(ctx context.Context, letters []*letter, progress <-chan struct{}) error {
	deadline := time.After(deliveryTimeout)
	resend := time.After(0)
	pause := minResendPause
	for {
		missing := s.ledger.missing(letters)
		if len(missing) == 0 {
			return nil
		}
		select {
		case <-progress:
		case <-resend:
			if err := s.send(missing, 1); err != nil {
				return err
			}
			resend = time.After(pause)
			pause = min(2*pause, maxResendPause)
		case <-deadline:
			first := missing[0]
			return fmt.Errorf("a message of %d bytes from node %d to node %d did not arrive in %v",
				len(first.letter.sent), first.letter.from, first.to, deliveryTimeout)
		case <-ctx.Done():
			return nil
		}
	}
}

// send makes all the deliveries at once, each some times from its own goroutine.
func (s *suite) send(deliveries []delivery, times int) error {
	return promptly("Send blocks", func() error {
		var senders sync.WaitGroup
		panics := make([]error, len(deliveries))
		for i, d := range deliveries {
			senders.Go(func() {
				panics[i] = guard.Call(func() error {
					for range times {
						s.post(d)
					}
					return nil
				})
			})
		}
		senders.Wait()
		return cmp.Or(panics...)
	})
}

func (s *suite) post(d delivery) {
	// Until it returns, a call counts as accepted, since its message may arrive first.
	d.letter.unrefused[d.to].Add(1)
	if !s.transports[d.letter.from].Send(s.keys[d.to], d.letter.sent) {
		d.letter.unrefused[d.to].Add(-1)
	}
}

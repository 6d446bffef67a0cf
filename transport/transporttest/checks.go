package transporttest

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/limits"
)

func (s *suite) checkContext() error {
	// Nothing has been sent yet, so only the context can end these calls.
	for _, c := range []struct{ cancel, expire time.Duration }{{}, {cancel: 20 * time.Millisecond}, {expire: 200 * time.Millisecond}} {
		err := promptly("Receive ignores its context", func() error {
			ctx, cancel := context.WithCancel(context.Background())
			defer cancel()
			switch {
			case c.expire > 0:
				ctx, cancel = context.WithTimeout(ctx, c.expire)
				defer cancel()
			case c.cancel > 0:
				defer time.AfterFunc(c.cancel, cancel).Stop()
			default:
				cancel()
			}
			_, msg, err := s.transports[0].Receive(ctx)
			if err == nil {
				return fmt.Errorf("node 0 received %d bytes before anything was sent", len(msg))
			}
			return unlessDone(ctx, err)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *suite) checkRefusals(senders int) error {
	_, stranger := crypto.GenerateKey()
	oversized := make([]byte, limits.Message+1)
	return promptly("Send blocks on a message that it should refuse", func() error {
		for node, t := range s.transports[:senders] {
			switch peer := s.keys[(node+1)%nodes]; {
			case t.Send(stranger, []byte{0xff}), t.Send(crypto.PublicKey{}, []byte{0xff}):
				return errors.New("a message for an unknown peer was accepted")
			case t.Send(s.keys[node], []byte{0xff}):
				return errors.New("a message for the sender itself was accepted")
			case t.Send(peer, nil), t.Send(peer, []byte{}):
				return errors.New("an empty message was accepted")
			case t.Send(peer, oversized):
				return fmt.Errorf("an oversized message of %d bytes was accepted", len(oversized))
			}
		}
		return nil
	})
}

func (s *suite) checkDelivery() error {
	var letters []*letter
	for from := range nodes {
		next := (from + 1) % nodes
		last := (from + 2) % nodes
		// Sizes on both sides of common buffer sizes and length fields.
		for _, size := range []int{1, 2, 255, 256, 2000, 16 << 10, 64<<10 - 1, 64 << 10, 200_000} {
			letters = append(letters, s.ledger.write(size, from, next, last))
		}
		for range 8 {
			letters = append(letters, s.ledger.write(100, from, next), s.ledger.write(100, from, last))
		}
	}
	if err := s.exchange(letters); err != nil {
		return err
	}
	return s.exchange([]*letter{s.ledger.write(limits.Message, 0, 1)})
}

// checkResend fails a transport that drops what it has seen before. The Core
// repeats its messages byte for byte, to a peer that may have dropped the first.
func (s *suite) checkResend() error {
	letters := []*letter{s.ledger.write(100, 0, 1)}
	for range 2 {
		if err := s.exchange(letters); err != nil {
			return fmt.Errorf("sending one message twice: %w", err)
		}
		s.ledger.expectAgain(letters[0])
	}
	return nil
}

// checkConcurrentSends crowds one link, where the parts of messages could mix.
func (s *suite) checkConcurrentSends() error {
	var letters []*letter
	var crowd []delivery
	for i := range 8 {
		l := s.ledger.write(50+500*i, 0, 1)
		letters = append(letters, l)
		crowd = append(crowd, delivery{l, 1})
	}
	if err := s.send(crowd, 100); err != nil {
		return err
	}
	// A later letter shows that the link has survived, and drains it.
	return s.exchange(append(letters, s.ledger.write(100, 0, 1)))
}

// checkInterruptedReceives ends contexts while messages are on their way. That may
// lose one, but must not leave half of it for the next call.
func (s *suite) checkInterruptedReceives() error {
	l := s.ledger.write(200_000, 1, 2)
	for wait := time.Microsecond; wait < 5*time.Millisecond; wait *= 2 {
		if err := s.send([]delivery{{l, 2}}, 1); err != nil {
			return err
		}
		err := promptly("Receive ignores its context", func() error {
			ctx, cancel := context.WithTimeout(context.Background(), wait)
			defer cancel()
			return s.receive(ctx, 2, nil)
		})
		if err != nil {
			return err
		}
	}
	if err := s.exchange([]*letter{s.ledger.write(100, 1, 2)}); err != nil {
		return fmt.Errorf("after a Receive was interrupted: %w", err)
	}
	return nil
}

func (s *suite) checkStalledPeer() error {
	// Enough to fill a queue that counts bytes, and one that counts messages.
	large := s.ledger.write(1<<20, 0, 1)
	small := s.ledger.write(1<<10, 0, 1)
	err := promptly("Send blocks while the peer does not receive", func() error {
		for range 64 {
			s.post(delivery{large, 1})
		}
		for range 20_000 {
			s.post(delivery{small, 1})
		}
		return nil
	})
	if err != nil {
		return err
	}
	// The larger letter does not fit in what the flood leaves of a shared queue.
	if err := s.exchange([]*letter{s.ledger.write(100, 0, 2), s.ledger.write(200_000, 0, 2), s.ledger.write(100, 2, 0)}); err != nil {
		return fmt.Errorf("while node 1 does not receive: %w", err)
	}
	if err := s.exchange([]*letter{s.ledger.write(100, 0, 1), s.ledger.write(100, 2, 1)}); err != nil {
		return fmt.Errorf("after node 1 fell behind: %w", err)
	}
	return nil
}

// Package transporttest checks that a transport keeps the contract of the
// Transport interface of package consensus.
package transporttest

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/guard"
)

// Transport is what [TestTransport] tests. It has the methods of the Transport of
// package consensus.
type Transport interface {
	// Send queues msg without blocking, and reports whether it did. It is safe
	// for concurrent use. Neither side modifies msg afterwards.
	Send(to crypto.PublicKey, msg []byte) bool
	// Receive waits for a message and names its true sender. The caller keeps
	// msg. It has one caller at a time, and fails only if ctx is done or the
	// transport is closed for good.
	Receive(ctx context.Context) (from crypto.PublicKey, msg []byte, err error)
}

const (
	nodes = 3
	// callTimeout is for calls that should return at once, and deliveryTimeout
	// for a set of messages. Both allow for a busy machine.
	callTimeout     = 10 * time.Second
	deliveryTimeout = 30 * time.Second

	// The pause before lost messages are sent again doubles between these. So a transport that is
	// still connecting costs little time, and a slow one is not flooded.
	minResendPause = 50 * time.Millisecond
	maxResendPause = 500 * time.Millisecond
)

// TestTransport tests a transport. It returns nil, or an error that describes the first breach of
// the contract that it finds.
//
// It makes three keys, and calls connect once with their signers and public keys. The function
// connect must return a transport for each signer, in the same order, with the others as its peers.
// The transports may still be connecting. It also returns a function that closes them all, which
// may be nil.
//
// TestTransport checks the following:
//
//   - Messages from one byte to the largest size arrive whole, at the right peer and under the
//     right sender, even while several goroutines send.
//   - A message is never modified once it is sent or received, and a small message is not a slice
//     of a large buffer.
//   - Send refuses an unknown peer, the sender itself, and a message that is empty or too large. A
//     message that it refuses does not arrive.
//   - A message that has arrived can be sent again.
//   - A peer that does not receive neither blocks Send nor holds up other peers. It is reachable
//     again once it does receive.
//   - Receive returns when its context is canceled or expires, and not before. It still works
//     afterwards.
//
// A transport may lose, repeat and reorder messages, so each message is sent until it arrives.
// TestTransport cannot tell whether an attacker could forge a sender, how much a queue holds, or
// what happens when a peer or the transport itself fails.
//
// A sound transport passes in about a second. TestTransport gives up on a message after 30 seconds.
// It gives up on a call that hangs after 10 seconds, and the error then has the stack of every
// goroutine. It also runs under [testing/synctest], but there a wait for a mutex stops the clock,
// so such a hang is not reported.
func TestTransport(connect func(signers []crypto.Signer, keys []crypto.PublicKey) (transports []Transport, stop func(), err error)) error {
	if connect == nil {
		return errors.New("transporttest: connect is nil")
	}
	signers := make([]crypto.Signer, nodes)
	keys := make([]crypto.PublicKey, nodes)
	for i := range nodes {
		signers[i], keys[i] = crypto.GenerateKey()
	}
	transports, stop, err := connect(signers, slices.Clone(keys))
	if err != nil {
		return fmt.Errorf("transporttest: connecting: %w", err)
	}
	s := &suite{keys: keys, transports: transports}
	err = s.run()
	if stop != nil {
		err = errors.Join(err, promptly("closing the transports hangs", func() error {
			stop()
			return nil
		}))
	}
	if err == nil {
		err = s.ledger.audit() // Closing must not take back a buffer either.
	}
	if err != nil {
		return fmt.Errorf("transporttest: %w", err)
	}
	return nil
}

type suite struct {
	keys       []crypto.PublicKey
	transports []Transport
	ledger     ledger
}

func (s *suite) run() error {
	if len(s.transports) != nodes || slices.Contains(s.transports, nil) {
		return fmt.Errorf("connect must return a transport for each of the %d signers", nodes)
	}
	for _, check := range []func() error{
		s.checkContext,
		func() error { return s.checkRefusals(1) },
		s.checkDelivery,
		// Again, since a transport that is still connecting may refuse everything.
		func() error { return s.checkRefusals(nodes) },
		s.checkResend, s.checkConcurrentSends, s.checkInterruptedReceives, s.checkStalledPeer,
	} {
		err := check()
		// Damage to a message explains other failures, so it comes first.
		err = errors.Join(s.ledger.audit(), err)
		if err != nil {
			return err
		}
	}
	return nil
}

// promptly returns the error of f, or abandons it and returns the complaint.
func promptly(complaint string, f func() error) error {
	done := make(chan error, 1)
	go func() { done <- guard.Call(f) }()
	select {
	case err := <-done:
		return err
	case <-time.After(callTimeout):
		return guard.Hang(complaint, callTimeout)
	}
}

// unlessDone judges an error from Receive.
func unlessDone(ctx context.Context, err error) error {
	// A socket that was given the deadline may notice it before the context does.
	if deadline, ok := ctx.Deadline(); ctx.Err() == nil && (!ok || time.Now().Before(deadline)) {
		return fmt.Errorf("a Receive failed before its context was done: %w", err)
	}
	return nil
}

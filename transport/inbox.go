package transport

import (
	"context"
	"fmt"
	"net"
	"sync"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

var errClosed = fmt.Errorf("transport: %w", net.ErrClosed)

// An inbox holds received messages in one bounded queue per sender. Senders
// take turns, so one that floods delays only itself.
type inbox struct {
	limit   int // of each sender's queue
	arrived lifecycle.Signal
	done    chan struct{}

	mu      sync.Mutex
	senders map[crypto.PublicKey]*sender // nil once closed
	turns   fifo[*sender]                // each sender with a message, once
}

type sender struct {
	key   crypto.PublicKey
	queue queue
	room  lifecycle.Signal
}

func newInbox(limit int) *inbox {
	return &inbox{
		limit:   limit,
		arrived: lifecycle.NewSignal(),
		done:    make(chan struct{}),
		senders: make(map[crypto.PublicKey]*sender),
	}
}

// tryPut queues msg if it can. If not, room tells when to try again; it is nil
// if the inbox is closed.
func (in *inbox) tryPut(from crypto.PublicKey, msg []byte) (ok bool, room lifecycle.Signal) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.senders == nil {
		return false, nil
	}
	s := in.senders[from]
	if s == nil {
		s = &sender{key: from, queue: queue{limit: in.limit}, room: lifecycle.NewSignal()}
		in.senders[from] = s
	}
	if s.queue.empty() {
		in.turns.push(s)
	}
	// An empty queue takes any message, so a sender that was just given a turn has one.
	if pushed := s.queue.push(msg); !pushed {
		return false, s.room
	}
	in.arrived.Raise()
	return true, nil
}

// put queues msg, waiting for room until ctx is done.
func (in *inbox) put(ctx context.Context, from crypto.PublicKey, msg []byte) error {
	for {
		ok, room := in.tryPut(from, msg)
		if ok {
			return nil
		}
		select {
		case <-room:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (in *inbox) receive(ctx context.Context) (crypto.PublicKey, []byte, error) {
	for ctx.Err() == nil {
		if from, msg := in.take(); msg != nil {
			return from, msg, nil
		}
		select {
		case <-in.arrived:
		case <-ctx.Done():
		case <-in.done:
			return crypto.PublicKey{}, nil, errClosed
		}
	}
	return crypto.PublicKey{}, nil, ctx.Err()
}

// take returns the message whose turn it is, or nil.
func (in *inbox) take() (crypto.PublicKey, []byte) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.turns.size == 0 {
		return crypto.PublicKey{}, nil
	}
	s := in.turns.pop()
	msg := s.queue.pop()
	if !s.queue.empty() {
		in.turns.push(s)
	}
	s.room.Raise()
	return s.key, msg
}

// close discards all messages. It may be called only once.
func (in *inbox) close() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.senders = nil
	in.turns = fifo[*sender]{}
	close(in.done)
}

package transporttest

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
)

// A letter is a message with content like no other's.
type letter struct {
	from      int
	to        []int
	content   string
	sent      []byte              // what Send is given, every time
	received  [nodes][]byte       // what Receive first returned; guarded by the ledger
	arrived   [nodes]bool         // guarded likewise
	unrefused [nodes]atomic.Int32 // calls of Send that have not returned false
}

// neighbor fills the spare capacity of a sent message, where append would write.
const neighbor = "another's bytes"

// A received message may have this much capacity. That allows for a buffer that was rounded up, but
// not for a small message that is a slice of a large one.
const (
	maxSpareFactor = 4
	maxSpareBytes  = 16 << 10
)

type delivery struct {
	letter *letter
	to     int
}

// A ledger knows every message of a test, so a late repeat of any is recognized.
type ledger struct {
	mu        sync.Mutex
	letters   []*letter
	byContent map[string]*letter
}

func (b *ledger) write(size, from int, to ...int) *letter {
	b.mu.Lock()
	defer b.mu.Unlock()
	serial := byte(len(b.letters)) // a test has fewer than 255
	msg := append(make([]byte, size, size+len(neighbor)), neighbor...)[:size]
	_, _ = rand.NewChaCha8([32]byte{serial}).Read(msg) // never fails
	msg[0] = serial
	l := &letter{from: from, to: to, content: string(msg), sent: msg}
	if b.byContent == nil {
		b.byContent = make(map[string]*letter)
	}
	b.letters = append(b.letters, l)
	b.byContent[l.content] = l
	return l
}

// record checks what node to has received. from is -1 for a key of no node.
func (b *ledger) record(from, to int, msg []byte) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	l := b.byContent[string(msg)]
	switch {
	case l == nil:
		return fmt.Errorf("node %d received %d bytes that nobody sent: "+
			"a message was truncated or corrupted, or Send refused it and delivered it", to, len(msg))
	case from != l.from:
		return fmt.Errorf("node %d received a message of node %d under the wrong sender", to, l.from)
	case !slices.Contains(l.to, to):
		return fmt.Errorf("node %d received a message meant for node %d", to, l.to[0])
	case cap(msg) > maxSpareFactor*len(msg)+maxSpareBytes:
		return fmt.Errorf("a received message of %d bytes pins a buffer of %d", len(msg), cap(msg))
	}
	if l.received[to] == nil {
		l.received[to] = msg
	}
	l.arrived[to] = true
	return nil
}

func (b *ledger) expectAgain(l *letter) {
	b.mu.Lock()
	defer b.mu.Unlock()
	clear(l.arrived[:])
}

func (b *ledger) missing(letters []*letter) []delivery {
	b.mu.Lock()
	defer b.mu.Unlock()
	var missing []delivery
	for _, l := range letters {
		for _, to := range l.to {
			if !l.arrived[to] {
				missing = append(missing, delivery{l, to})
			}
		}
	}
	return missing
}

// audit checks that no message has changed since it was sent or received, and
// that none that was refused has arrived.
func (b *ledger) audit() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, l := range b.letters {
		if string(l.sent) != l.content {
			return fmt.Errorf("a message of %d bytes was modified after it was passed to Send", len(l.sent))
		}
		if string(l.sent[len(l.sent):cap(l.sent)]) != neighbor {
			return fmt.Errorf("the transport wrote past the end of a message of %d bytes that was passed to Send", len(l.sent))
		}
		for to, msg := range l.received {
			if msg != nil && l.unrefused[to].Load() == 0 {
				return fmt.Errorf("a message of %d bytes arrived, though Send returned false for it", len(msg))
			}
			if msg != nil && string(msg) != l.content {
				return fmt.Errorf("a message of %d bytes changed after Receive returned it: its buffer was reused", len(msg))
			}
		}
	}
	return nil
}

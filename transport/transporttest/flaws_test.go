package transporttest_test

import (
	"context"
	"errors"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/limits"
)

func TestSubtlerFlawsAreFound(t *testing.T) {
	type key = crypto.PublicKey
	for flaw, c := range map[string]struct {
		want   string
		mutate func(*mutant)
	}{
		"accepts nil": {"an empty message was accepted", func(m *mutant) {
			m.accepts(func(_ key, msg []byte) bool { return msg == nil })
		}},
		"accepts an empty slice": {"an empty message was accepted", func(m *mutant) {
			m.accepts(func(_ key, msg []byte) bool { return msg != nil && len(msg) == 0 })
		}},
		"accepts an empty message once connected": {"an empty message was accepted", func(m *mutant) {
			var connected atomic.Bool
			m.onReceive(func(from key, msg []byte) (key, []byte) {
				connected.Store(true)
				return from, msg
			})
			m.accepts(func(_ key, msg []byte) bool { return len(msg) == 0 && connected.Load() })
		}},
		"accepts too much": {"oversized", func(m *mutant) {
			m.accepts(func(_ key, msg []byte) bool { return len(msg) > limits.Message })
		}},
		"accepts its own key": {"the sender itself", func(m *mutant) {
			m.accepts(func(to key, _ []byte) bool { return to == m.self && to != m.keys[0] })
		}},
		"accepts the zero key": {"unknown peer", func(m *mutant) {
			m.accepts(func(to key, _ []byte) bool { return to == key{} })
		}},
		"refuses what it delivers": {"though Send returned false", func(m *mutant) {
			m.send = func(to key, msg []byte) bool {
				m.sound.Send(to, msg)
				return false
			}
		}},
		"appends to the message": {"wrote past the end", func(m *mutant) {
			var mu sync.Mutex
			m.send = func(to key, msg []byte) bool {
				mu.Lock()
				defer mu.Unlock()
				return m.sound.Send(to, append(msg, 0)[:len(msg)])
			}
		}},
		"drops what it has seen": {"sending one message twice", func(m *mutant) {
			var seen sync.Map
			m.accepts(func(to key, msg []byte) bool {
				if len(msg) != 100 {
					return false
				}
				_, repeat := seen.LoadOrStore(to.String()+string(msg), true)
				return repeat
			})
		}},
		"shares a buffer among senders": {"truncated or corrupted", func(m *mutant) {
			var length atomic.Int64
			m.send = func(to key, msg []byte) bool {
				length.Store(int64(len(msg)))
				runtime.Gosched()
				return m.sound.Send(to, msg[:min(int(length.Load()), len(msg))])
			}
		}},
		"shares a budget among peers": {"while node 1 does not receive: a message of 200000 bytes", func(m *mutant) {
			var full atomic.Bool
			m.onFull(func() { full.Store(true) })
			send := m.send
			m.send = func(to key, msg []byte) bool { return (!full.Load() || len(msg) < 1<<10) && send(to, msg) }
		}},
		"gives up on a slow peer": {"after node 1 fell behind", func(m *mutant) {
			var full atomic.Bool
			m.onFull(func() { full.Store(true) })
			send := m.send
			m.send = func(to key, msg []byte) bool { return (!full.Load() || to != m.keys[1]) && send(to, msg) }
		}},
		"takes its buffers back on closing": {"its buffer was reused", func(m *mutant) {
			var last []byte
			m.onReceive(func(from key, msg []byte) (key, []byte) {
				last = msg
				return from, msg
			})
			m.close = func() { clear(last) }
		}},
		"times out when idle": {"failed before its context was done", func(m *mutant) {
			m.receive = func(ctx context.Context) (key, []byte, error) {
				ctx, cancel := context.WithTimeout(ctx, 100*time.Millisecond)
				defer cancel()
				return m.sound.Receive(ctx)
			}
		}},
		"never clears a deadline": {"failed before its context was done", func(m *mutant) {
			var expired error
			m.receive = func(ctx context.Context) (from key, msg []byte, err error) {
				if expired != nil {
					return from, nil, expired
				}
				from, msg, err = m.sound.Receive(ctx)
				if errors.Is(err, context.DeadlineExceeded) {
					expired = err
				}
				return from, msg, err
			}
		}},
		"leaves half a message when interrupted": {"truncated or corrupted", func(m *mutant) {
			var rest []byte
			m.receive = func(ctx context.Context) (key, []byte, error) {
				from, msg, err := m.sound.Receive(ctx)
				if deadline, ok := ctx.Deadline(); err == nil && ok && time.Until(deadline) < time.Millisecond {
					rest = msg[len(msg)/2:]
					<-ctx.Done()
					return key{}, nil, ctx.Err()
				}
				return from, slices.Concat(rest, msg), err
			}
		}},
		"returns no error when done": {"before anything was sent", func(m *mutant) {
			m.receive = func(ctx context.Context) (key, []byte, error) {
				from, msg, _ := m.sound.Receive(ctx)
				return from, msg, nil
			}
		}},
		"panics on a large message": {"panic: too large", func(m *mutant) {
			m.accepts(func(_ key, msg []byte) bool {
				if len(msg) == limits.Message {
					panic("too large")
				}
				return false
			})
		}},
		"hangs, and the stacks show where": {"(*mutant).Send", func(m *mutant) {
			m.onFull(func() { <-m.stopped.Done() })
		}},
		"hangs on closing": {"closing the transports hangs", func(m *mutant) {
			m.close = func() { <-time.After(time.Minute) }
		}},
	} {
		t.Run(flaw, func(t *testing.T) { require.ErrorContains(t, judge(t, c.mutate), c.want) })
	}
}

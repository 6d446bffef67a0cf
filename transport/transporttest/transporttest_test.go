package transporttest_test

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/limits"
	"github.com/odontoceti-bft/odontoceti/transport"
	"github.com/odontoceti-bft/odontoceti/transport/transporttest"
)

// A mutant is a sound transport with a method replaced.
type mutant struct {
	sound   *transport.MemoryEndpoint
	self    crypto.PublicKey
	keys    []crypto.PublicKey
	stopped context.Context
	send    func(crypto.PublicKey, []byte) bool
	receive func(context.Context) (crypto.PublicKey, []byte, error)
	close   func()
}

func (m *mutant) Send(to crypto.PublicKey, msg []byte) bool { return m.send(to, msg) }

func (m *mutant) Receive(ctx context.Context) (crypto.PublicKey, []byte, error) {
	return m.receive(ctx)
}

// onReceive passes each received message through change.
func (m *mutant) onReceive(change func(crypto.PublicKey, []byte) (crypto.PublicKey, []byte)) {
	m.receive = func(ctx context.Context) (crypto.PublicKey, []byte, error) {
		from, msg, err := m.sound.Receive(ctx)
		if err == nil {
			from, msg = change(from, msg)
		}
		return from, msg, err
	}
}

// onFull calls full in place of refusing a message for want of room.
func (m *mutant) onFull(full func()) {
	m.send = func(to crypto.PublicKey, msg []byte) bool {
		ok := m.sound.Send(to, msg)
		if !ok && len(msg) == 1<<20 {
			full()
		}
		return ok
	}
}

// accepts claims to have queued the messages that match.
func (m *mutant) accepts(match func(to crypto.PublicKey, msg []byte) bool) {
	m.send = func(to crypto.PublicKey, msg []byte) bool { return match(to, msg) || m.sound.Send(to, msg) }
}

// judge runs the suite in virtual time.
func judge(t *testing.T, mutate func(*mutant)) (verdict error) {
	synctest.Test(t, func(t *testing.T) {
		connect := func(_ []crypto.Signer, keys []crypto.PublicKey) (transports []transporttest.Transport, _ func(), _ error) {
			network := transport.NewMemory()
			stopped, stop := context.WithCancel(context.Background())
			for _, key := range keys {
				e, err := network.Open(key)
				require.NoError(t, err)
				m := &mutant{e, key, keys, stopped, e.Send, e.Receive, func() {}}
				mutate(m)
				transports = append(transports, m)
			}
			return transports, func() {
				stop()
				for _, m := range transports {
					m.(*mutant).close()
				}
			}, nil
		}
		verdict = transporttest.TestTransport(connect)
		time.Sleep(time.Hour) // lets delayed messages land
	})
	return verdict
}

func TestLossRepeatsAndReorderingPass(t *testing.T) {
	require.NoError(t, judge(t, func(m *mutant) {
		var mu sync.Mutex
		random := rand.New(rand.NewPCG(1, 1))
		m.send = func(to crypto.PublicKey, msg []byte) bool {
			if to == m.self || len(msg) == 0 || len(msg) > limits.Message || !slices.Contains(m.keys, to) {
				return false
			}
			mu.Lock()
			defer mu.Unlock()
			for range random.IntN(3) {
				time.AfterFunc(time.Duration(random.IntN(10))*20*time.Millisecond, func() { m.sound.Send(to, msg) })
			}
			return true
		}
	}))
}

func TestBrokenTransportsFail(t *testing.T) {
	type key = crypto.PublicKey
	for want, mutate := range map[string]func(*mutant){
		"Send blocks while the peer does not receive": func(m *mutant) {
			m.onFull(func() { <-m.stopped.Done() })
		},
		"while node 1 does not receive: a message of 100 bytes from node 0 to node 2 did not arrive": func(m *mutant) {
			m.onFull(func() { m.send = func(key, []byte) bool { return false } })
		},
		"its buffer was reused": func(m *mutant) {
			var buf [100]byte
			m.onReceive(func(from key, msg []byte) (key, []byte) { return from, append(buf[:0], msg...) })
		},
		"pins a buffer": func(m *mutant) {
			m.onReceive(func(from key, msg []byte) (key, []byte) { return from, append(make([]byte, 0, 64<<10), msg...) })
		},
		"under the wrong sender": func(m *mutant) {
			m.onReceive(func(_ key, msg []byte) (key, []byte) { return m.keys[0], msg })
		},
		"truncated or corrupted": func(m *mutant) {
			m.onReceive(func(from key, msg []byte) (key, []byte) { return from, msg[:min(len(msg), limits.Message-1)] })
		},
		"4259840 bytes from node 0 to node 1 did not arrive": func(m *mutant) {
			m.send = func(to key, msg []byte) bool { return len(msg) <= 4<<20 && m.sound.Send(to, msg) }
		},
		"Receive ignores its context": func(m *mutant) {
			m.receive = func(context.Context) (key, []byte, error) { return m.sound.Receive(m.stopped) }
		},
		"Receive failed before its context was done": func(m *mutant) {
			m.receive = func(context.Context) (key, []byte, error) { return key{}, nil, errors.New("connection reset") }
		},
		"modified after it was passed to Send": func(m *mutant) {
			m.send = func(to key, msg []byte) bool {
				if len(msg) == limits.Message {
					defer clear(msg)
				}
				return m.sound.Send(to, msg)
			}
		},
		"meant for node": func(m *mutant) {
			m.send = func(to key, msg []byte) bool {
				m.sound.Send(m.keys[0], msg)
				return m.sound.Send(to, msg)
			}
		},
		"unknown peer was accepted": func(m *mutant) {
			m.send = func(key, []byte) bool { return true }
		},
	} {
		t.Run(want, func(t *testing.T) { require.ErrorContains(t, judge(t, mutate), want) })
	}
}

func TestBadConnectFunctionIsAnError(t *testing.T) {
	for want, err := range map[string]error{"connecting: no ports": errors.New("no ports"), "a transport for each": nil} {
		require.ErrorContains(t, transporttest.TestTransport(func([]crypto.Signer, []crypto.PublicKey) ([]transporttest.Transport, func(), error) {
			return nil, nil, err
		}), want)
	}
}

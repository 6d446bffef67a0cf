package transport

import (
	"bytes"
	"context"
	"fmt"
	"sync"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

// Memory is a network inside one process, for tests. It has no goroutines and
// no timers. It works in a [testing/synctest] bubble if its endpoints are opened
// there. It is safe for concurrent use.
type Memory struct {
	mu        sync.RWMutex
	endpoints map[crypto.PublicKey]*MemoryEndpoint
	filter    func(from, to crypto.PublicKey) bool
}

// NewMemory returns a network with no endpoints.
func NewMemory() *Memory { return &Memory{} }

// Open returns the transport of the validator with the given key. Every other key that is open on
// the network is its peer. Open fails if key is open already. Once its endpoint is closed, a key
// can be opened again.
func (m *Memory) Open(key crypto.PublicKey) (*MemoryEndpoint, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.endpoints[key] != nil {
		return nil, fmt.Errorf("transport: key %v is already open", key)
	}
	if m.endpoints == nil {
		m.endpoints = make(map[crypto.PublicKey]*MemoryEndpoint)
	}
	e := &MemoryEndpoint{network: m, key: key, inbox: newInbox(defaultQueueBytes)}
	m.endpoints[key] = e
	return e, nil
}

// SetFilter cuts links. After the call, a message is silently lost unless deliver returns true for
// its sender and receiver. A nil function heals all links. Send calls deliver, so deliver must not
// block and must be safe for concurrent use.
func (m *Memory) SetFilter(deliver func(from, to crypto.PublicKey) bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.filter = deliver
}

// A MemoryEndpoint is one key's transport on a [Memory] network. It holds up to
// 16 MiB of messages from each sender.
type MemoryEndpoint struct {
	network *Memory
	key     crypto.PublicKey
	inbox   *inbox
}

// Send is like [Endpoint.Send]. A key that is not open is an unknown peer.
func (e *MemoryEndpoint) Send(to crypto.PublicKey, msg []byte) bool {
	m := e.network
	m.mu.RLock()
	open := m.endpoints[e.key] == e
	peer := m.endpoints[to]
	deliver := m.filter
	m.mu.RUnlock()
	if !open || peer == nil || peer == e || !validSize(msg) {
		return false
	}
	if deliver != nil && !deliver(e.key, to) {
		return true
	}
	// msg may be part of a larger buffer, which the receiver must not pin.
	ok, _ := peer.inbox.tryPut(e.key, bytes.Clone(msg))
	return ok
}

// Receive is like [Endpoint.Receive].
func (e *MemoryEndpoint) Receive(ctx context.Context) (from crypto.PublicKey, msg []byte, err error) {
	return e.inbox.receive(ctx)
}

// Close leaves the network and discards the messages not yet received. It may
// be called more than once, and always returns nil.
func (e *MemoryEndpoint) Close() error {
	m := e.network
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.endpoints[e.key] == e {
		delete(m.endpoints, e.key)
		e.inbox.close()
	}
	return nil
}

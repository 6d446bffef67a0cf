package chain

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

const (
	meshChannel = math.MaxUint64
	// A validator stays a peer for meshEpochs, counting its last, and for at least meshTime.
	meshEpochs, meshTime = 8, time.Minute
)

// The mesh is the channel on which validators vote and ask each other for what they lack. Unlike a Core's,
// it outlasts epochs, so a validator that has missed some still finds those of its peers that remain.
type mesh struct {
	node *Node
	// recent are the validators that stay peers, and entered is the number of epochs that it covers. Only enter uses them.
	recent  map[crypto.PublicKey]recent
	entered uint64

	mu sync.Mutex
	// link is nil while the channel is closed.
	link  *link
	calls map[callID]chan reply
}

type recent struct {
	addr  string
	epoch uint64
	left  time.Time // zero while it is a validator
}

// A link is the channel with one set of peers.
type link struct {
	transport consensus.Transport
	peers     []format.Validator // by key, without stakes or the node itself
	guests    map[crypto.PublicKey]*guest
	cancel    context.CancelFunc
	tasks     sync.WaitGroup
}

type callID struct {
	peer crypto.PublicKey
	id   uint64
}

type reply struct {
	granted bool
	content []byte
}

func newMesh(n *Node) *mesh {
	return &mesh{node: n, recent: make(map[crypto.PublicKey]recent), calls: make(map[callID]chan reply)}
}

func (m *mesh) current() *link {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.link
}

// enter opens the channel to the validators of e and of the epochs just before.
func (m *mesh) enter(e *format.Epoch) error {
	n := m.node
	if n.config.Network == nil {
		return nil
	}
	for number := max(m.entered, e.Number-min(e.Number, meshEpochs-1)); number <= e.Number; number++ {
		validators, err := n.store.Validators(number)
		if err != nil {
			return err
		}
		for _, v := range validators {
			m.recent[v.Key] = recent{addr: v.Addr, epoch: number}
		}
	}
	m.entered = e.Number + 1
	var peers []format.Validator
	for key, r := range m.recent {
		if r.left.IsZero() && r.epoch < e.Number {
			r.left = time.Now()
			m.recent[key] = r
		}
		if r.epoch+meshEpochs <= e.Number && time.Since(r.left) > meshTime {
			delete(m.recent, key)
		} else if key != n.key {
			peers = append(peers, format.Validator{Key: key, Addr: r.addr})
		}
	}
	if _, listed := m.recent[n.key]; !listed && len(n.config.Sources) > 0 {
		return m.close() // the peers would only turn it away
	}
	peers = format.Sorted(peers)
	old := m.current()
	if old == nil || !slices.Equal(old.peers, peers) {
		if err := errors.Join(m.close(), m.open(peers, old)); err != nil {
			return err
		}
	}
	for key, g := range m.current().guests {
		if e.Has(key) {
			g.adopted.Store(0)
		}
	}
	return nil
}

func (m *mesh) open(peers []format.Validator, old *link) (err error) {
	l := &link{peers: peers, guests: make(map[crypto.PublicKey]*guest)}
	if l.transport, err = m.node.config.Network.open(meshChannel, peers); err != nil {
		return err
	}
	var ctx context.Context
	ctx, l.cancel = context.WithCancel(m.node.life)
	for _, p := range peers {
		g := &guest{Node: m.node, key: p.Key, requests: make(chan []byte, 4)}
		if old != nil && old.guests[p.Key] != nil {
			g = old.guests[p.Key]
		}
		l.guests[p.Key] = g
		l.tasks.Go(func() { g.serve(ctx, l.transport) })
	}
	l.tasks.Go(func() { m.receive(ctx, l) })
	m.mu.Lock()
	defer m.mu.Unlock()
	m.link = l
	return nil
}

func (m *mesh) close() error {
	m.mu.Lock()
	l := m.link
	m.link = nil
	m.mu.Unlock()
	if l == nil {
		return nil
	}
	l.cancel()
	l.tasks.Wait()
	return release(l.transport)
}

// receive drops what is malformed or unknown, as if it were lost.
func (m *mesh) receive(ctx context.Context, l *link) {
	for {
		from, msg, err := l.transport.Receive(ctx)
		if err != nil {
			if ctx.Err() == nil {
				m.node.stop(fmt.Errorf("receiving from the network: %w", err))
			}
			return
		}
		g := l.guests[from]
		if g == nil || len(msg) < 2 {
			continue
		}
		switch codec.Kind(msg[1]) {
		case format.KindVote:
			if v, err := decodeVote(msg); err == nil {
				m.node.tally.add(from, v)
			}
		case format.KindReply:
			m.answer(from, msg)
		default:
			offer(g.requests, msg)
		}
	}
}

// offer sends unless that would block.
func offer[T any](to chan<- T, value T) {
	select {
	case to <- value:
	default:
	}
}

func (m *mesh) answer(from crypto.PublicKey, msg []byte) {
	r := codec.OpenAs(format.KindReply, msg)
	id, answer := r.U64(), reply{r.Flag(), r.Tail()}
	m.mu.Lock()
	defer m.mu.Unlock()
	if r.Finish("reply") == nil {
		offer(m.calls[callID{from, id}], answer)
	}
}

func (m *mesh) send(to crypto.PublicKey, msg []byte) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.link != nil {
		m.link.transport.Send(to, msg)
	}
}

func (m *mesh) broadcast(e *format.Epoch, msg []byte) {
	for _, v := range e.Validators {
		m.send(v.Key, msg)
	}
}

var errRefused = errors.New("the peer has refused")

// call repeats a request, ever more rarely, until it has an answer or ctx is done. It is slower to repeat one
// that moves bulk, in either direction.
func (m *mesh) call(ctx context.Context, to crypto.PublicKey, k codec.Kind, content []byte, bulk bool) ([]byte, error) {
	id, answered := callID{to, rand.Uint64()}, make(chan reply, 1)
	m.mu.Lock()
	m.calls[id] = answered
	m.mu.Unlock()
	defer func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		delete(m.calls, id)
	}()
	msg := request(k, id.id, content)
	wait := beat / 2
	if bulk {
		wait = 2 * beat
	}
	for ; ; wait = min(2*wait, time.Minute) {
		m.send(to, msg)
		select {
		case r := <-answered:
			if !r.granted {
				return nil, fmt.Errorf("%w: %.200q", errRefused, r.content)
			}
			return r.content, nil
		case <-time.After(wait):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

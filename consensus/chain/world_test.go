package chain

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/transport"
)

func signerOf(i int) crypto.Signer { return chaintest.Signer(i) }

func keyOf(i int) crypto.PublicKey { return chaintest.Key(i) }

func validatorsOf(hosts ...int) []Validator { return outerValidators(chaintest.Validators(hosts...)) }

func upTo(n int) []int { return chaintest.UpTo(n) }

func genesisOf(n int) Genesis {
	return Genesis{Validators: validatorsOf(upTo(n)...), Params: dag.Params{Chain: "test"}}
}

// A world is hosts in one process, for virtual time.
type world struct {
	t       testing.TB
	genesis Genesis
	random  *rand.Rand
	delay   time.Duration // one way
	// delays adds to that for some links, from the first key to the second.
	delays map[[2]crypto.PublicKey]time.Duration

	mu       sync.Mutex
	hosts    map[int]*host
	channels map[uint64]*transport.Memory
	// filter may drop or replace a message.
	filter func(channel uint64, from, to crypto.PublicKey, msg []byte) []byte
}

type host struct {
	*Node
	world  *world
	number int
	fuse   chaintest.Fuse
	disk   *chaintest.Disk
	ledger *ledger
	// files and application replace those two, if they are set.
	files       Disk
	application Application
	config      Config
	cancel      context.CancelFunc
	result      chan error
}

func newWorld(t testing.TB, genesis Genesis) *world {
	if inFormat2(t) {
		genesis.Format = Format2
		genesis.EpochLength = time.Nanosecond
	}
	w := &world{t: t, genesis: genesis, random: rand.New(rand.NewPCG(1, 2)), hosts: make(map[int]*host), channels: make(map[uint64]*transport.Memory)}
	t.Cleanup(func() {
		for _, h := range w.hosts {
			require.NoError(t, h.stop(), "host %d", h.number)
		}
	})
	return w
}

// running returns a world in which n validators run.
func running(t testing.TB, n int) *world {
	w := newWorld(t, genesisOf(n))
	w.start(upTo(n)...)
	return w
}

func (w *world) host(i int) *host {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.hosts[i] == nil {
		h := &host{world: w, number: i}
		h.wipe()
		h.config = Config{Genesis: w.genesis, Signer: signerOf(i), Network: w.network(keyOf(i)), RetainBlocks: 1}
		w.hosts[i] = h
	}
	return w.hosts[i]
}

func (h *host) wipe() {
	h.disk = chaintest.NewDisk(&h.fuse)
	h.ledger = &ledger{fuse: &h.fuse, results: make(map[Height]Result), outcomes: h.world.genesis.Format == Format2}
}

// follower starts host i without a key.
func (w *world) follower(i int, sources ...Source) *host {
	h := w.host(i)
	h.config.Signer = nil
	h.config.Network = nil
	h.config.Sources = sources
	w.start(i)
	return h
}

func (w *world) start(hosts ...int) {
	for _, i := range hosts {
		h := w.host(i)
		h.config.Disk = cmp.Or[Disk](h.files, h.disk)
		h.config.Application = cmp.Or[Application](h.application, h.ledger)
		node, err := New(h.config)
		require.NoError(w.t, err)
		ctx, cancel := context.WithCancel(context.Background())
		result := make(chan error, 1)
		w.mu.Lock()
		h.Node = node
		h.cancel = cancel
		h.result = result
		w.mu.Unlock()
		go func() { result <- node.Run(ctx) }()
	}
}

func (h *host) stop() error {
	if h.result == nil {
		return nil
	}
	h.cancel()
	return h.ended()
}

// ended waits for Run to return by itself.
func (h *host) ended() error {
	defer func() { h.result = nil }()
	select {
	case err := <-h.result:
		return err
	case <-time.After(time.Minute):
		h.cancel()
		return errors.Join(errors.New("it was still running"), <-h.result)
	}
}

// source returns the current node of host i, across its restarts.
func (w *world) source(i int) Source {
	current := func() Source {
		w.mu.Lock()
		defer w.mu.Unlock()
		if h := w.hosts[i]; h != nil && h.Node != nil {
			return h.Node
		}
		return down()
	}
	return sourceFuncs{
		func(ctx context.Context, q Query) (feed, error) { return current().Feed(ctx, q) },
		func(ctx context.Context, tx []byte) error { return current().Submit(ctx, tx) },
	}
}

func down() sourceFuncs {
	return sourceFuncs{
		func(context.Context, Query) (feed, error) { return nil, chaintest.ErrCrash },
		func(context.Context, []byte) error { return chaintest.ErrCrash },
	}
}

type feed = io.ReadCloser

type sourceFuncs struct {
	feed   func(context.Context, Query) (feed, error)
	submit func(context.Context, []byte) error
}

func (s sourceFuncs) Feed(ctx context.Context, q Query) (feed, error) { return s.feed(ctx, q) }
func (s sourceFuncs) Submit(ctx context.Context, tx []byte) error     { return s.submit(ctx, tx) }

// An endpoint reaches only the peers that it lists, as one of TCP does.
type endpoint struct {
	*transport.MemoryEndpoint
	world   *world
	channel uint64
	key     crypto.PublicKey
	peers   []transport.Peer
}

func (w *world) network(key crypto.PublicKey) Network {
	return func(channel uint64, peers []transport.Peer) (consensus.Transport, error) {
		w.mu.Lock()
		defer w.mu.Unlock()
		if w.channels[channel] == nil {
			w.channels[channel] = transport.NewMemory()
		}
		e, err := w.channels[channel].Open(key)
		return endpoint{e, w, channel, key, peers}, err
	}
}

func (w *world) setFilter(filter func(channel uint64, from, to crypto.PublicKey, msg []byte) []byte) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.filter = filter
}

func (e endpoint) lists(key crypto.PublicKey) bool {
	return slices.ContainsFunc(e.peers, func(p transport.Peer) bool { return p.Key == key })
}

func (e endpoint) Send(to crypto.PublicKey, msg []byte) bool {
	e.world.mu.Lock()
	if e.world.filter != nil {
		msg = e.world.filter(e.channel, e.key, to, msg)
	}
	e.world.mu.Unlock()
	delay := e.world.delay + e.world.delays[[2]crypto.PublicKey{e.key, to}]
	switch {
	case !e.lists(to) || msg == nil:
		return false
	case delay == 0:
		return e.MemoryEndpoint.Send(to, msg)
	}
	time.AfterFunc(delay, func() { e.MemoryEndpoint.Send(to, msg) })
	return true
}

func (e endpoint) Receive(ctx context.Context) (crypto.PublicKey, []byte, error) {
	for {
		from, msg, err := e.MemoryEndpoint.Receive(ctx)
		if err != nil || e.lists(from) {
			return from, msg, err
		}
	}
}

func (w *world) context() context.Context {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	w.t.Cleanup(cancel)
	return ctx
}

// commit returns the height of a transaction once host i has it signed.
func (w *world) commit(i int, tx string) Height {
	w.t.Helper()
	height, err := w.host(i).SubmitWait(w.context(), []byte(tx))
	require.NoError(w.t, err, "%.20q through host %d", tx, i)
	return height
}

// grow makes some blocks through host i, and returns the last height.
func (w *world) grow(i, blocks int) (height Height) {
	w.t.Helper()
	for range blocks {
		height = w.commit(i, fmt.Sprint("filler ", w.random.Uint64()))
	}
	return height
}

func (w *world) reach(height Height, hosts ...int) {
	w.t.Helper()
	for _, i := range hosts {
		h := w.host(i)
		err := h.Await(w.context(), height)
		require.NoError(w.t, err, "host %d is at %d, not %d", i, h.Status().Signed.Height, height)
	}
}

// agree waits for the chain to rest, and requires that the hosts have one well-formed chain.
func (w *world) agree(hosts ...int) []*Block {
	w.t.Helper()
	var top Height
	for last := ^top; last != top; {
		last = top
		time.Sleep(2 * time.Second)
		for _, i := range hosts {
			top = max(top, w.host(i).Status().Applied)
		}
	}
	w.reach(top, hosts...)
	first := w.host(hosts[0])
	want := first.ledger.all()
	for _, i := range hosts[1:] {
		h := w.host(i)
		require.Equal(w.t, first.Status().Signed, h.Status().Signed, "host %d", i)
		require.Equal(w.t, want[h.ledger.base:], append([]*Block{}, h.ledger.all()...), "host %d", i)
	}
	for i, b := range want {
		require.Equal(w.t, Height(i+1), b.Height)
		if i > 0 {
			require.Equal(w.t, want[i-1].Hash, b.Previous)
			require.GreaterOrEqual(w.t, b.Time.Sub(want[i-1].Time), b.Settings.Interval)
		}
	}
	return want
}

func collect[T any](t testing.TB, seq iter.Seq2[T, error]) (items []T) {
	t.Helper()
	for item, err := range seq {
		require.NoError(t, err)
		items = append(items, item)
	}
	return items
}

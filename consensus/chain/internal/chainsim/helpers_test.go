package chainsim

import (
	"fmt"
	"math"
	"runtime/debug"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/pool"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

func TestMain(m *testing.M) {
	debug.SetGCPercent(300) // A world makes much garbage, and most keep little.
	debug.SetMemoryLimit(2 << 30)
	m.Run()
}

// sixOf returns a world of six validators on a timely network, and some further hosts.
func sixOf(hosts int, seed uint64) Config {
	return Config{Seed: seed, Genesis: chaintest.Genesis(6), Hosts: hosts, Delay: 10 * time.Millisecond, Patience: 15 * time.Second}
}

func newWorld(t *testing.T, config Config) *World {
	w, err := New(config)
	require.NoError(t, err)
	return w
}

func (w *World) await(t *testing.T, holds func() bool) time.Duration {
	t.Helper()
	took, err := w.RunUntil(10*time.Minute, holds)
	require.NoError(t, err)
	return took
}

// awaitOrdered returns how long it takes until a signed block has a transaction. It looks only after each new
// header, since finding a large transaction takes longer than most events do.
func (w *World) awaitOrdered(t *testing.T, tx string) time.Duration {
	t.Helper()
	var seen format.Height
	return w.await(t, func() bool {
		grown := w.Height() > seen
		seen = w.Height()
		return grown && w.Ordered(tx)
	})
}

// up starts some hosts, and waits until they take transactions.
func (w *World) up(t *testing.T, hosts ...int) {
	w.Start(hosts...)
	require.NoError(t, w.Run(10*workTime))
}

// commit returns how long a new transaction takes from host 0 into a signed block.
func (w *World) commit(t *testing.T) time.Duration {
	t.Helper()
	tx := fmt.Sprint("at ", w.Now())
	w.Submit(0, tx)
	return w.awaitOrdered(t, tx)
}

func (w *World) grow(t *testing.T, blocks int) {
	t.Helper()
	for range blocks {
		w.commit(t)
	}
}

// change waits until some hosts are the validators.
func (w *World) change(t *testing.T, hosts ...int) {
	tx := w.Change(0, chaintest.Validators(hosts...))
	w.awaitOrdered(t, tx)
}

// decodeRequest returns a nil body unless a message is a request on the mesh.
func decodeRequest(m Message) (mesh.RequestID, mesh.Body) {
	id, body, err := mesh.DecodeRequest(m.Bytes, math.MaxInt)
	if m.Channel != mesh.Channel || err != nil {
		return 0, nil
	}
	return id, body
}

// grant answers a request after some time.
func (w *World) grant(request Message, id mesh.RequestID, after time.Duration, content []byte) {
	reply := mesh.Reply{ID: id, Granted: true, Content: content}
	w.After(after, func() {
		w.Inject(Message{Channel: mesh.Channel, From: request.To, To: request.From, Bytes: reply.Encode()})
	})
}

// requireAtMostTwice holds that a fault costs no more than twice what a mute host does.
func requireAtMostTwice(t *testing.T, mute, faulty time.Duration, what string) {
	t.Helper()
	t.Logf("%s: %v, and mute: %v (simulated)", what, faulty.Round(time.Millisecond), mute.Round(time.Millisecond))
	require.LessOrEqual(t, faulty, 2*mute, what)
}

// withoutRelays returns the messages that pass no transactions on.
func withoutRelays(sends []mesh.Send) []mesh.Send {
	return slices.DeleteFunc(sends, func(s mesh.Send) bool { return len(relayed(Message{Channel: mesh.Channel, Bytes: s.Bytes})) > 0 })
}

// sourceOrder returns the process's sources, the one that it would ask first at the front.
func (p *process) sourceOrder() (hosts []int) {
	forwarder := p.machine.Pool().Forwarder()
	w := pool.NewForwarding(crypto.Digest{}, 0, time.Time{})
	_ = forwarder.Begin(w) // Nothing is under way.
	for !w.Done() {
		hosts = append(hosts, p.source(w.Source()).number)
		w.Ask(p.world.clock())
		forwarder.Answered(p.world.clock(), w, consensus.ErrQueueFull)
	}
	_ = forwarder.End(w, nil)
	return hosts
}

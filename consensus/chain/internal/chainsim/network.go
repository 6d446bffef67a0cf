package chainsim

import (
	"fmt"
	"hash/crc32"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A Message is bytes on their way from one host to another.
type Message struct {
	// Channel is the number of an epoch, or mesh.Channel.
	Channel  uint64
	From, To int
	Bytes    []byte
}

// network is the state of the links.
type network struct {
	// side has the hosts that are cut off from the others.
	side []int
	// loss is the probability that a message is lost, and again that it comes late and twice.
	loss float64
	// signed has the headers of the DAG that a real key has signed, so that each receiver need not verify them.
	signed map[dag.Header]bool
}

// lateBy is the most by which a lossy network holds up a message.
const lateBy = time.Second

// Partition cuts some hosts off from the others. With none it heals the network.
func (w *World) Partition(side ...int) { w.side = side }

// Lose makes the network lose messages with a probability, and repeat as many late.
func (w *World) Lose(probability float64) { w.loss = probability }

// Muffle sets whether the messages of a host's Cores are lost. It still hears all, and its mesh works.
func (w *World) Muffle(host int, muffled bool) { w.hosts[host].muffled = muffled }

// Throttle limits the messages to a host to some bytes a second.
func (w *World) Throttle(host, bandwidth int) { w.hosts[host].bandwidth = bandwidth }

func (w *World) reaches(from, to int) bool {
	return slices.Contains(w.side, from) == slices.Contains(w.side, to)
}

func (w *World) delay() time.Duration { return w.config.Delay + w.upTo(w.config.Delay/2) }

// Inject puts a message on the network, whatever its sender's [Fault]. It takes nothing of that one's uplink.
func (w *World) Inject(m Message) { w.carry(m, w.delay) }

func (w *World) carry(m Message, delay func() time.Duration) {
	fmt.Fprintln(w.trace, int64(w.now), m.Channel, m.From, m.To, crc32.ChecksumIEEE(m.Bytes))
	if !w.reaches(m.From, m.To) || w.random.Float64() < w.loss {
		return
	}
	arrive := func() { w.hosts[m.To].download(m) }
	w.After(delay(), arrive)
	if w.random.Float64() < w.loss {
		w.After(w.upTo(lateBy), arrive)
	}
}

func (h *host) send(channel uint64, to crypto.PublicKey, bytes []byte) {
	m := Message{Channel: channel, From: h.number, To: h.world.byKey[to].number, Bytes: bytes}
	switch {
	case h.muffled && channel != mesh.Channel:
	case h.fault == nil && h.world.config.Uplink > 0:
		h.world.oracle.sent(m)
		h.uplink.push(m)
	case h.fault == nil:
		h.world.oracle.sent(m)
		h.world.Inject(m)
	case h.fault.Send != nil:
		h.fault.Send(m)
	default:
		h.world.Inject(m)
	}
}

// download takes a message through the host's link, after those that came before.
func (h *host) download(m Message) {
	if h.bandwidth == 0 {
		h.receive(m)
		return
	}
	w := h.world
	h.linkFreeAt = max(h.linkFreeAt, w.now) + time.Duration(len(m.Bytes))*time.Second/time.Duration(h.bandwidth)
	w.After(h.linkFreeAt-w.now, func() { h.receive(m) })
}

func (h *host) receive(m Message) {
	if h.fault != nil && h.fault.Receive != nil {
		h.fault.Receive(m)
	}
	p := h.process
	from := h.world.hosts[m.From].key
	switch {
	case p == nil || (h.deaf != nil && h.deaf(m)):
	case m.Channel == mesh.Channel && p.lists(from):
		p.machine.Receive(h.world.clock(), from, m.Bytes)
		p.step()
	case p.core != nil && m.Channel == p.core.epoch.Number:
		p.core.receive(from, m.Bytes)
	case p.early != nil && m.Channel == p.early.epoch.Number:
		p.early.receive(from, m.Bytes)
	}
}

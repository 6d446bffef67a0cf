package sim

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// network carries bytes between nodes, through the real decoder.
type network struct {
	*world
	decoder wire.Decoder
	// signed has the headers that a real key has signed, whose signatures need not
	// be verified again by every receiver.
	signed map[dag.Header]bool
	// logged has the blocks that any node has logged, and so may send as short blocks.
	logged map[dag.Ref]*dag.Block
	// last is the last packet, and lastShort by author the last with a short block, whose copies may leave far apart.
	last      packet
	lastShort []packet
	batches   map[batch][]packet
}

// A packet is a message, decoded once for all receivers of a broadcast.
type packet struct {
	from  dag.Author
	bytes []byte
	// message is what it means to strategies and checks, for which a short block is the whole block.
	message wire.Message
	// short is what the receiver gets in its place, unless it is nil.
	short *wire.Short
	err   error
}

// received returns what the receiver's engine gets.
func (p packet) received() wire.Message {
	if p.short != nil {
		return p.short
	}
	return p.message
}

func newNetwork(w *world) network {
	signed := make(map[dag.Header]bool)
	verified := func(h dag.Header) bool { return signed[h] }
	return network{
		world:     w,
		decoder:   wire.Decoder{Committee: w.cast.Committee, Verified: verified},
		signed:    signed,
		lastShort: make([]packet, w.cast.Size()),
		batches:   make(map[batch][]packet),
		logged:    make(map[dag.Ref]*dag.Block),
	}
}

func (net *network) noteLogged(entries []engine.Entry) {
	for _, e := range entries {
		switch r := e.Record.(type) {
		case wire.Block:
			net.logged[r.Ref()] = r.Block
		case wire.Detached:
			net.logged[r.Ref()] = r.Block
		}
	}
}

func (p *packet) has(from dag.Author, bytes []byte) bool {
	return p.from == from && len(bytes) == len(p.bytes) && len(bytes) > 0 && &bytes[0] == &p.bytes[0]
}

func (net *network) pack(from dag.Author, bytes []byte) packet {
	if net.last.has(from, bytes) {
		return net.last
	}
	if net.lastShort[from].has(from, bytes) {
		return net.lastShort[from]
	}
	p := packet{from: from, bytes: bytes}
	p.message, p.err = net.decoder.Decode(from, bytes)
	if short, ok := p.message.(*wire.Short); ok && net.logged[short.Ref] != nil {
		p.short = short
		p.message = wire.Block{Block: net.logged[short.Ref]}
		if short.Ref.Author == from {
			net.lastShort[from] = p
		}
	}
	net.last = p
	return p
}

// send puts a packet on the wire after a pause. It reports false if the queue is full.
func (net *network) send(from *node, to dag.Author, p packet, pause time.Duration) bool {
	model := &net.Network
	if model.TCP != nil {
		return from.uplink.push(to, p, pause)
	}
	departure := net.now
	if model.Bandwidth > 0 {
		from.busyUntil = max(from.busyUntil, net.now) + time.Duration(float64(len(p.bytes))/model.Bandwidth*float64(time.Second))
		departure = from.busyUntil
	}
	net.carry(from, to, p, departure+pause)
	return true
}

// carry takes a packet from the sender's uplink to the receiver.
func (net *network) carry(from *node, to dag.Author, p packet, departure time.Duration) {
	model := &net.Network
	net.result.Sent[from.author] += int64(len(p.bytes))
	from.countSent(p)
	unstable := net.now < net.Stable
	if net.cut(from.author, to) || unstable && net.chance(model.Loss) ||
		model.Drop != nil && model.Drop(net.now, from.author, to, p.message) {
		return
	}
	for copies := 0; copies == 0 || unstable && net.chance(model.Duplication); copies++ {
		if copies > 0 {
			net.result.Sent[from.author] += int64(len(p.bytes))
		}
		arrival := departure + model.Delay(net.rng, from.author, to)
		if unstable && model.Chaos > 0 && net.chance(0.25) {
			arrival += net.upTo(model.Chaos)
		}
		if model.Ordered || model.TCP != nil {
			arrival = max(arrival, from.arrivals[to])
			from.arrivals[to] = arrival
		}
		net.schedule(arrival, to, p)
	}
}

// A batch names the packets that reach one validator at one tick.
type batch struct {
	at time.Duration
	to dag.Author
}

func (net *network) schedule(arrival time.Duration, to dag.Author, p packet) {
	if net.Network.Tick == 0 {
		net.at(arrival, func() { net.deliver(to, p) })
		return
	}
	b := batch{at: arrival.Round(net.Network.Tick), to: to}
	if net.batches[b] == nil {
		net.at(b.at, func() {
			packets := net.batches[b]
			delete(net.batches, b)
			net.deliver(to, packets...)
		})
	}
	net.batches[b] = append(net.batches[b], p)
}

func (net *network) deliver(to dag.Author, packets ...packet) {
	if net.nodes[to].engine != nil {
		for _, p := range packets {
			net.result.Received[to] += int64(len(p.bytes))
		}
	}
	for n := net.nodes[to]; n != nil; n = n.twin {
		n.receive(packets...)
	}
}

func (net *network) cut(from, to dag.Author) bool {
	for _, c := range net.Network.Cuts {
		if net.now >= c.From && net.now < c.Until {
			if inside := slices.Contains(c.Side, from); inside != slices.Contains(c.Side, to) && (inside || !c.OneWay) {
				return true
			}
		}
	}
	return false
}

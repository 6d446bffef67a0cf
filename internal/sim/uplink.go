package sim

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// As in package transport.
const (
	defaultQueueBytes = 16 << 20
	messageOverhead   = 64
)

// An uplink is one node's side of the [TCP] model. Rates change only when a flow
// starts or stops, so a message costs one event however long it is.
type uplink struct {
	owner *node
	flows []*flow // by receiver
	// bySpeed has the slowest link first, so that what one leaves goes to the rest.
	bySpeed []*flow
	settled time.Duration // the moment of which each flow's left speaks
	wake    time.Duration // of the pending alarm, or 0
}

// A flow is the queue for one peer. A message stays in it until it has left.
type flow struct {
	to    dag.Author
	queue []queued
	bytes int
	left  float64 // of the first message
	// rate is 0 while the queue is empty or the peer is down.
	rate, limit float64
}

type queued struct {
	packet
	pause time.Duration
}

// unlimited stands for no limit on a rate, and keeps the arithmetic finite.
const unlimited = 1e15

func newUplink(n *node) *uplink {
	u := &uplink{owner: n}
	for to := range dag.Author(n.cast.Size()) {
		f := &flow{to: to, limit: unlimited}
		if rate := n.Network.TCP.LinkRate; rate != nil {
			f.limit = cmp.Or(rate(n.author, to), unlimited)
		}
		u.flows = append(u.flows, f)
	}
	u.bySpeed = slices.SortedStableFunc(slices.Values(u.flows), func(a, b *flow) int { return cmp.Compare(a.limit, b.limit) })
	return u
}

// push reports whether the queue took p. The faulty do not bound their own queues.
func (u *uplink) push(to dag.Author, p packet, pause time.Duration) bool {
	if u.owner.Network.TCP.Forgetful && u.owner.nodes[to].engine == nil {
		return true
	}
	f := u.flows[to]
	cost := len(p.bytes) + messageOverhead
	limit := cmp.Or(u.owner.Network.TCP.QueueBytes, defaultQueueBytes)
	if f.bytes > 0 && f.bytes+cost > limit && u.owner.attack == nil {
		return false
	}
	f.queue = append(f.queue, queued{p, pause + u.recovery(to)})
	f.bytes += cost
	if len(f.queue) == 1 {
		f.left = float64(len(p.bytes))
		u.share()
	}
	return true
}

// recovery returns how long a message that is sent now is held up by packets that the router drops.
func (u *uplink) recovery(to dag.Author) time.Duration {
	n := u.owner
	if n.Network.TCP.RouterQueue == 0 {
		return 0
	}
	u.settle()
	var backlog float64
	for _, f := range u.flows {
		if f.rate > 0 {
			backlog += float64(f.bytes-len(f.queue[0].bytes)) + f.left
		}
	}
	if backlog <= n.Network.Bandwidth*n.Network.TCP.RouterQueue.Seconds() {
		return 0
	}
	return 4 * n.Network.Delay(n.rng, n.author, to)
}

// settle accounts for what has been sent since the rates were set.
func (u *uplink) settle() {
	elapsed := (u.owner.now - u.settled).Seconds()
	u.settled = u.owner.now
	for _, f := range u.flows {
		f.left -= float64(f.rate * elapsed) // the conversion forbids fusing, which differs by processor
	}
}

// share divides the bandwidth among the flows that can move, and sets the alarm.
func (u *uplink) share() {
	u.settle()
	n := u.owner
	moves := func(f *flow) bool { return len(f.queue) > 0 && n.nodes[f.to].engine != nil }
	spare := cmp.Or(n.Network.Bandwidth, unlimited)
	count := 0
	for _, f := range u.flows {
		if moves(f) {
			count++
		}
	}
	soonest := math.Inf(1)
	for _, f := range u.bySpeed {
		f.rate = 0
		if moves(f) {
			f.rate = min(f.limit, spare/float64(count))
			spare -= f.rate
			count--
			soonest = min(soonest, max(f.left, 0)/f.rate)
		}
	}
	if math.IsInf(soonest, 1) {
		return
	}
	// An alarm that has become too early stands, and sets the next.
	if at := n.now + time.Duration(soonest*float64(time.Second)) + 1; u.wake == 0 || at < u.wake {
		u.wake = at
		n.at(at, func() {
			if u.wake == at {
				u.wake = 0
				u.release()
			}
		})
	}
}

// release passes on the messages whose last byte has left.
func (u *uplink) release() {
	u.settle()
	for _, f := range u.flows {
		if f.rate == 0 || f.left > 0 {
			continue
		}
		first := f.queue[0]
		f.queue[0] = queued{}
		f.queue = f.queue[1:]
		f.bytes -= len(first.bytes) + messageOverhead
		if len(f.queue) > 0 {
			f.left = float64(len(f.queue[0].bytes))
		}
		u.owner.network.carry(u.owner, f.to, first.packet, u.owner.now+first.pause)
	}
	u.share()
}

// reconnect follows a crash or start of n. Its own queues die with it, while those
// of its peers wait for it, and then send their first message from the beginning.
func (net *network) reconnect(n *node) {
	if net.Network.TCP == nil {
		return
	}
	for _, f := range n.uplink.flows {
		f.queue = nil
		f.bytes = 0
	}
	for _, peer := range net.nodes {
		peer.uplink.settle()
		if f := peer.uplink.flows[n.author]; len(f.queue) > 0 {
			f.left = float64(len(f.queue[0].bytes))
		}
		peer.uplink.share()
	}
}

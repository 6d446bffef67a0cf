package chainsim

import (
	"slices"
	"time"
)

// An uplink is the sending side of a host's link, as TCP uses it. Each peer and channel has a connection
// that keeps its messages in order, and the connections that have something to send share the link equally.
type uplink struct {
	world       *World
	connections []*connection
	// settledAt is the time of which each connection's left speaks.
	settledAt time.Duration
	timer     timer
}

type connection struct {
	to      int
	channel uint64
	queue   []Message
	// left is how long the rest of the first message would take with the whole link.
	left time.Duration
	// arrival is when the last message that has left gets there.
	arrival time.Duration
}

// push queues a message. Nothing is sent to a host that is down.
func (u *uplink) push(m Message) {
	if u.world.hosts[m.To].process == nil {
		return
	}
	u.settle()
	c := u.connection(m)
	c.queue = append(c.queue, m)
	if len(c.queue) == 1 {
		c.left = u.sendTime(m)
	}
	u.release()
}

func (u *uplink) connection(m Message) *connection {
	i := slices.IndexFunc(u.connections, func(c *connection) bool { return c.to == m.To && c.channel == m.Channel })
	if i >= 0 {
		return u.connections[i]
	}
	c := &connection{to: m.To, channel: m.Channel}
	u.connections = append(u.connections, c)
	return c
}

func (u *uplink) sendTime(m Message) time.Duration {
	return time.Duration(len(m.Bytes)) * time.Second / time.Duration(u.world.config.Uplink)
}

func (u *uplink) busy() (count time.Duration) {
	for _, c := range u.connections {
		if len(c.queue) > 0 {
			count++
		}
	}
	return count
}

// settle accounts for what has been sent since the last time.
func (u *uplink) settle() {
	share := (u.world.now - u.settledAt) / max(u.busy(), 1)
	u.settledAt = u.world.now
	for _, c := range u.connections {
		c.left -= share
	}
}

// release passes on the messages whose last byte has left, and sets the timer for the next.
func (u *uplink) release() {
	w := u.world
	soonest := never
	for _, c := range u.connections {
		if len(c.queue) > 0 && c.left <= 0 {
			u.depart(c)
		}
		if len(c.queue) > 0 {
			soonest = min(soonest, c.left)
		}
	}
	if soonest == never {
		return
	}
	u.timer.set(w, w.clock().Add(soonest*u.busy()), func() {
		u.settle()
		u.release()
	})
}

func (u *uplink) depart(c *connection) {
	w := u.world
	m := c.queue[0]
	c.queue = slices.Delete(c.queue, 0, 1)
	if len(c.queue) > 0 {
		c.left = u.sendTime(c.queue[0])
	}
	w.carry(m, func() time.Duration {
		c.arrival = max(c.arrival, w.now+w.delay())
		return c.arrival - w.now
	})
}

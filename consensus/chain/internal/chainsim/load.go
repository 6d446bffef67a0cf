package chainsim

import (
	"fmt"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
)

const (
	// loadInterval is the time between two acts of a random world's clients.
	loadInterval = 150 * time.Millisecond
	// Their transactions have up to randomBytes. Most weigh up to usualWeight, and a few up to tightWeight, which may be a whole block.
	randomBytes = 2000
	usualWeight = 10
	tightWeight = 100
	// randomSenders number their payments.
	randomSenders = 5
	// burstLength is the most transactions of a burst.
	burstLength = 12
)

// A crowd is the clients of a random world.
type crowd struct {
	world  *World
	active bool
	// made counts its transactions.
	made int
	// next has each sender's next number, as far as the sender knows.
	next [randomSenders]format.Sequence
}

func (w *World) newCrowd() *crowd {
	c := &crowd{world: w, active: true}
	w.Every(loadInterval, func() {
		if c.active {
			c.act()
		}
	})
	return c
}

func (c *crowd) act() {
	w := c.world
	host := w.random.IntN(len(w.hosts))
	switch draw := w.random.IntN(40); {
	case draw == 0:
		for range w.random.IntN(burstLength) {
			w.Submit(host, c.encode(c.payment()))
		}
	case draw == 1:
		w.Broadcast(c.encode(c.payment()), w.random.Perm(len(w.hosts))[:3]...)
	case draw < 20 && w.config.Payments:
		c.pay(w.random.IntN(randomSenders), host)
	default:
		w.Submit(host, c.encode(c.payment()))
	}
}

// payment returns one without a sender.
func (c *crowd) payment() Payment {
	w := c.world
	p := Payment{Weight: format.Weight(w.random.IntN(usualWeight)), Fee: format.Priority(w.random.IntN(5))}
	if w.random.IntN(30) == 0 {
		p.Weight = format.Weight(w.random.IntN(tightWeight + 1))
	}
	if w.random.IntN(8) == 0 {
		p.Expiry = w.Height() + format.Height(1+w.random.IntN(4))
	}
	return p
}

func (c *crowd) encode(p Payment) string {
	c.made++
	return p.Encode(c.made, c.world.random.IntN(randomBytes))
}

// pay mostly gives a sender's next few numbers to its usual host. Now and then it goes to another, repeats its last
// number, or goes back to the number that the chain waits for.
func (c *crowd) pay(sender, other int) {
	w := c.world
	name := fmt.Sprint("sender-", sender)
	host := 2 * sender % len(w.hosts)
	next := &c.next[sender]
	switch w.random.IntN(8) {
	case 0:
		host = other
	case 1:
		*next -= min(*next, 1)
	case 2, 3:
		*next = w.oracle.ledger.next(name)
	}
	for range 1 + w.random.IntN(3) {
		p := c.payment()
		p.Sender = name
		p.Sequence = *next
		*next++
		w.Submit(host, c.encode(p))
	}
}

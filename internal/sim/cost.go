package sim

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/limits"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A Cost is what the honest validators together spent while the load counted.
type Cost struct {
	// Copies counts the own blocks that they sent, each once for each peer that was sent it. Payload is the bytes of the transactions in those copies.
	Copies, Payload int64
	// Sent is the bytes of all their messages.
	Sent int64
	// Logged is what their logs would take as files, with framing and padding.
	Logged int64
	Syncs  int64
}

// Overhead returns the bytes that a peer is sent for each block, beyond its transactions.
func (c Cost) Overhead() float64 { return float64(c.Sent-c.Payload) / float64(max(c.Copies, 1)) }

// As in package wal.
const (
	recordFraming = 40
	diskPage      = 4096
)

// cost returns where the node's spending is added up. That is nowhere unless it counts.
func (n *node) cost() *Cost {
	if n.attack != nil || !n.Load.counts(n.now) {
		return new(Cost)
	}
	return &n.result.Cost
}

func (l *Load) counts(now time.Duration) bool { return now >= l.Warmup && now < l.Until }

func (n *node) countSent(p packet) {
	cost := n.cost()
	cost.Sent += int64(len(p.bytes))
	if b := n.own(p); b != nil {
		cost.Copies++
		cost.Payload += int64(len(wire.Payload(b)) - limits.TransactionPrefix*b.TransactionCount())
	}
}

func (n *node) countRecords(entries []engine.Entry) {
	for _, e := range entries {
		n.unpadded += int64(e.Size() + recordFraming)
	}
}

func (n *node) countSync() {
	cost := n.cost()
	cost.Logged += (n.unpadded + diskPage - 1) / diskPage * diskPage
	cost.Syncs++
	n.unpadded = 0
}

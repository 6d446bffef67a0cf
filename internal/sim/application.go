package sim

import (
	"errors"
	"time"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/journal"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// application is the user of an honest node, and its operator.
type application struct {
	// These survive a crash.
	applied    wire.Index
	checkpoint *wire.Checkpoint

	cursor    *journal.Cursor
	tickets   []*transaction // by ticket, from 1
	leftovers []engine.Leftover
	wanted    map[wire.Index]bool // certificates
}

func (n *node) submit() {
	if n.engine == nil || n.ended() {
		return
	}
	tx, bytes := n.oracle.newTransaction(n)
	n.app.tickets = append(n.app.tickets, tx)
	n.engine.Submit([][]byte{bytes})
	if n.idle {
		n.step()
	}
}

func (n *node) ended() bool { return n.EndAt != 0 && n.app.applied >= n.EndAt }

// resume goes on after a restart.
func (n *node) resume() {
	app := &n.app
	if app.checkpoint != nil {
		app.applied = max(app.applied, app.checkpoint.Last().Index)
	} else if committed := n.engine.Progress().Committed; committed < app.applied {
		n.fail(ErrDurability, "validator %d had delivered commit %d, and restarted with %d", n.author, app.applied, committed)
	}
	app.cursor = n.journal.Cursor(app.applied)
	app.tickets = nil
	app.leftovers = nil
	app.wanted = make(map[wire.Index]bool)
	if n.EndAt != 0 && n.attack == nil {
		n.confirm()
	}
}

func (n *node) apply(out *engine.Output) {
	app := &n.app
	before := app.applied
	for app.applied < n.progress.Committed && !n.ended() && n.err == nil {
		commit, blocks, err := app.cursor.Next(n.progress.Readable)
		if !n.ok(err) {
			return
		}
		app.applied++
		n.oracle.delivered(n, commit, blocks)
	}
	for _, ack := range out.Acks {
		for _, tx := range app.tickets[ack.First-1:][:ack.Count] {
			n.oracle.acknowledged(tx, ack.Index)
		}
	}
	for _, c := range out.Certificates {
		delete(app.wanted, c.Index)
		n.oracle.certified(c)
	}
	if n.progress.Ended {
		n.oracle.handedBack(app.leftovers)
		app.leftovers = nil
	}
	if n.EndAt != 0 && app.applied > before {
		n.confirmSoon()
	}
}

// confirmSoon lets the engine run ahead of the application.
func (n *node) confirmSoon() {
	n.later(time.Microsecond+n.upTo(10*n.SyncTime), func() {
		n.confirm()
		if n.engine != nil {
			n.step()
		}
	})
}

func (n *node) confirm() {
	if !n.ended() {
		n.engine.Applied(n.app.applied)
		return
	}
	if n.engine.Progress().Committed < n.EndAt { // as Core.EndEpoch does, wait for a checkpoint to be durable
		n.confirmSoon()
		return
	}
	left, err := n.engine.End(n.EndAt)
	if n.ok(err) {
		n.app.leftovers = append(n.app.leftovers, left...)
	}
}

// operate does the periodic work of an application and its operator.
func (n *node) operate() {
	if n.Watch != nil {
		n.Watch(n.now, n.author, n.engine.Status())
	}
	if n.Trim && (n.cast.Size() <= largeCommittee || n.now%(2*time.Second) == 0) {
		err := n.journal.Trim(n.progress.Readable, n.app.applied, 0)
		if !n.ok(err) {
			return
		}
		if n.engine.State() == engine.Stranded {
			n.rescue()
			return
		}
	}
	if n.Certify && n.now < n.Load.Until && n.chance(0.1) {
		index := n.app.applied + wire.Index(1+n.rng.IntN(3))
		// Peers may trim a commit before they are asked, and sign none past the end.
		if !n.Trim && n.EndAt == 0 && index <= n.oracle.length() {
			n.app.wanted[index] = true
		}
		n.engine.Certify(index)
		n.step()
	}
}

// rescue restarts a stranded node from another's checkpoint.
func (n *node) rescue() {
	for _, donor := range n.honest() {
		if donor.engine == nil || donor.app.applied <= n.app.applied || donor.app.applied > donor.progress.Committed {
			continue
		}
		checkpoint, err := donor.journal.Checkpoint(donor.progress.Readable, donor.app.applied)
		if errors.Is(err, journal.ErrTrimmed) {
			continue
		}
		if !n.ok(err) {
			return
		}
		checkpoint.Certificate = n.certificate(checkpoint.Last()).Encode()
		n.app.checkpoint, err = wire.VerifyCheckpoint(n.cast.Committee, checkpoint.Encode())
		if n.ok(err) {
			n.result.Checkpoints++
			n.crash()
			n.oracle.crashed(n, true)
			n.start()
		}
		return
	}
}

func (w *world) certificate(s *wire.Summary) wire.Certificate {
	c := wire.Certificate{Index: s.Index, Digest: s.Digest()}
	for _, n := range w.nodes[:w.cast.Size()] {
		signature, _ := crypto.Sign(w.cast.Keys[n.author], wire.Statement(w.cast.Committee, c.Index, c.Digest)) // a local key cannot fail
		c.Signatures = append(c.Signatures, wire.Signature{Author: n.author, Signature: signature})
	}
	return c
}

package sim

import (
	"math"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/journal"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A node is a machine that drives an engine as consensus.Core does.
type node struct {
	*world
	author dag.Author
	attack *attack // nil if honest
	twin   *node   // another node with the same key
	app    application
	pulse  pulse

	clockOffset time.Duration
	clockRate   float64
	uplink      *uplink         // nil unless the network is TCP
	busyUntil   time.Duration   // otherwise: when the last message has left
	arrivals    []time.Duration // by receiver: when the last message arrives

	disk    *disk
	damaged bool // its disk has lost synced data
	outages int  // those that are going on
	cuts    []PowerCut

	process
}

// A process is all that a crash takes.
type process struct {
	engine   *engine.Engine // nil while the node is down
	journal  *journal.Journal
	progress engine.Progress
	idle     bool
	wake     time.Duration // of the pending alarm, or 0
	// syncing is set during a sync, and resync if another must follow.
	syncing, resync bool
	operations      int
}

// Small sizes make small runs use the storage and split their replies.
const (
	cacheBytes = 64 << 10
	partBytes  = 4 << 10
)

func (w *world) addNode(a dag.Author) *node {
	n := &node{world: w, author: a, disk: new(disk), clockRate: 1, arrivals: make([]time.Duration, w.cast.Size())}
	if w.Skewed {
		n.clockOffset, n.clockRate = w.upTo(2*time.Hour)-time.Hour, 0.95+w.rng.Float64()/10
	}
	if w.MaxTimeLag > 0 {
		n.clockOffset /= 10000
	}
	if w.Network.TCP != nil {
		n.uplink = newUplink(n)
	}
	w.nodes = append(w.nodes, n)
	return n
}

func (n *node) clock() time.Time { return n.clockAt(n.now) }

func (n *node) clockAt(t time.Duration) time.Time {
	return time.Unix(1e9, 0).Add(n.clockOffset + time.Duration(float64(t)*n.clockRate))
}

// later runs do after d, unless the process has died by then.
func (n *node) later(d time.Duration, do func()) {
	e := n.engine
	n.at(n.now+d, func() {
		if n.engine == e {
			do()
		}
	})
}

// ok reports whether err is nil. A Byzantine node may break itself.
func (n *node) ok(err error) bool {
	if err != nil && n.attack == nil {
		n.fail(ErrHalted, "validator %d: %v", n.author, err)
	}
	if err != nil {
		n.crash()
	}
	return err == nil
}

func (n *node) start() {
	if n.engine != nil || n.outages > 0 {
		return
	}
	config := n.Engine
	config.Committee, config.Self = n.cast.Committee, n.author
	config.Nonce, config.AwaitApplied = wire.Nonce(n.rng.Uint64()|1), n.EndAt != 0
	config.Variant.IgnoreOwnKey = n.attack != nil
	cache := cacheBytes
	if n.Load.Rate >= 1000 || n.Network.TCP != nil {
		cache = math.MaxInt // blocks are shared, and decoding them again is not
	}
	n.process = process{engine: engine.New(config), journal: journal.New(n.cast.Committee, n.disk, cache)}
	n.network.reconnect(n)
	if n.ok(n.journal.Recover(n.engine)) && n.survives() && n.ok(n.disk.Sync()) && n.ok(n.engine.Start(n.clock(), n.app.checkpoint)) {
		if n.resume(); n.now > 0 && n.attack == nil {
			n.oracle.restarted(n)
		}
		n.step()
	}
}

func (n *node) receive(p packet) {
	if n.engine == nil || n.attack != nil && n.attack.receive != nil && !n.attack.receive(p) || wire.IsBulk(p.bytes) && !n.engine.Expects(p.from) {
		return
	}
	if p.err != nil {
		n.engine.Reject(p.from, p.err)
	} else {
		n.engine.Receive(n.clock(), p.from, p.message)
	}
	n.step()
}

// step advances the engine and carries out its output. The power may fail midway.
func (n *node) step() {
	now := n.clock()
	out, err := n.engine.Advance(now)
	if !n.ok(err) {
		return
	}
	if n.trace != nil {
		n.trace.output(n.author, out)
	}
	n.journal.Add(out.Entries)
	if n.attack == nil {
		n.oracle.traffic.log(out.Entries)
	}
	n.progress, n.idle = out.Progress, out.Idle
	if n.author == 0 && n.Draw > 0 {
		n.oracle.draw(out)
	}
	if out.Sync && !n.sync() {
		return
	}
	for _, s := range out.Sends {
		if n.send(s.To, s.Bytes); n.engine == nil {
			return
		}
	}
	server := journal.Server{Journal: n.journal, PartBytes: n.partBytes()}
	for _, job := range out.Jobs {
		if !n.ok(server.Serve(job, func(bytes []byte) bool { return n.send(job.To, bytes) })) || n.engine == nil {
			return
		}
	}
	n.sign(out.Draft, out.Attest)
	if delay := max(time.Duration(float64(out.Wake.Sub(now))/n.clockRate), 0) + time.Microsecond; n.wake == 0 || n.now+delay < n.wake {
		n.alarm(delay)
	}
	if n.attack == nil {
		n.apply(out)
	}
}

func (w *world) partBytes() int {
	if w.Network.TCP != nil || w.Load.Rate >= 1000 {
		return journal.PartBytes
	}
	return min(max(partBytes, 100*w.Load.Size), journal.PartBytes)
}

func (n *node) alarm(delay time.Duration) {
	n.wake = n.now + delay
	n.later(delay, func() {
		if n.wake == n.now {
			n.wake = 0
			n.step()
		}
	})
}

// sync reports whether the node is still up.
func (n *node) sync() bool {
	if n.resync = n.syncing; n.syncing {
		return true
	}
	end, err := n.journal.Write()
	if !n.ok(err) || !n.survives() {
		return false
	}
	n.syncing = true
	n.later(n.SyncTime/2+n.upTo(n.SyncTime), func() {
		if n.disk.synced, n.syncing = uint64(end), false; n.survives() && (!n.resync || n.sync()) {
			n.engine.Durable(n.clock(), end)
			n.step()
		}
	})
	return true
}

// send reports whether the message was queued and the node is still up.
func (n *node) send(to dag.Author, bytes []byte) bool {
	queued := true
	switch p := n.network.pack(n.author, bytes); {
	case n.attack == nil:
		n.oracle.sent(n, p)
		queued = n.network.send(n, to, p, 0)
	case n.attack.send != nil:
		n.attack.send(to, p)
	default:
		n.network.send(n, to, p, 0)
	}
	return n.survives() && queued
}

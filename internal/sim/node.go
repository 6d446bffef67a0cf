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
	unpadded        int64 // the bytes logged since the last sync
}

// A small committee can do with a small cache, and the whole logs of a large one would not fit in memory.
// Checking a large one's invariants takes as long as a step, so that is done only at its syncs,
// and it trims only every other second.
const (
	smallCommittee = 16
	largeCommittee = 64
)

// Small sizes make small runs use the storage and split their replies.
const (
	cacheBytes = 64 << 10
	partBytes  = 4 << 10
)

func (w *world) addNode(a dag.Author) *node {
	n := &node{world: w, author: a, disk: &disk{payloads: w.payloads}, clockRate: 1, arrivals: make([]time.Duration, w.cast.Size())}
	if w.Skewed {
		n.clockOffset = w.upTo(2*time.Hour) - time.Hour
		n.clockRate = 0.95 + w.rng.Float64()/10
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
	config.Committee = n.cast.Committee
	config.Self = n.author
	config.Nonce = wire.Nonce(n.rng.Uint64() | 1)
	config.AwaitApplied = n.EndAt != 0
	config.Variant.IgnoreOwnKey = n.attack != nil
	n.process = process{engine: engine.New(config), journal: journal.New(n.cast.Committee, n.disk, n.cacheBytes())}
	n.network.reconnect(n)
	if up := n.recover(); !up {
		return
	}
	n.resume()
	if n.now > 0 && n.attack == nil {
		n.oracle.restarted(n)
	}
	n.step()
}

// cacheBytes is large where decoding blocks again would take long, since nodes share the ones that they receive.
func (w *world) cacheBytes() int {
	switch {
	case w.cast.Size() > largeCommittee:
		return 2 * journal.CacheBytes(w.cast.Committee)
	case w.Trim: // a cache would serve what is trimmed
		return cacheBytes
	case w.Load.Rate >= 1000 || w.Network.TCP != nil || w.cast.Size() > smallCommittee:
		return math.MaxInt
	}
	return cacheBytes
}

// recover brings a new engine to the end of the log, and reports whether the node is still up.
func (n *node) recover() bool {
	if err := n.journal.Recover(n.engine); !n.ok(err) {
		return false
	}
	if !n.survives() {
		return false
	}
	if err := n.disk.Sync(); !n.ok(err) {
		return false
	}
	return n.ok(n.engine.Start(n.clock(), n.app.checkpoint))
}

// receive takes one step for all the packets that the engine gets.
func (n *node) receive(packets ...packet) {
	heard := false
	for _, p := range packets {
		if n.engine != nil && n.hear(p) {
			heard = true
		}
	}
	if heard && n.engine != nil {
		n.step()
	}
}

// hear reports whether the engine got a packet.
func (n *node) hear(p packet) bool {
	if n.attack != nil && n.attack.receive != nil {
		if heard := n.attack.receive(p); !heard {
			return false
		}
	}
	if wire.IsBulk(p.bytes) && !n.engine.Expects(p.from) {
		return false
	}
	if p.err != nil {
		n.engine.Reject(p.from, p.err)
	} else {
		n.engine.Receive(n.clock(), p.from, p.received())
	}
	return true
}

// step advances the engine and carries out its output. The power may fail midway.
func (n *node) step() {
	now := n.clock()
	out, err := n.engine.Advance(now)
	if !n.ok(err) {
		return
	}
	if out.Sync || n.cast.Size() <= largeCommittee {
		n.check()
	}
	if n.trace != nil {
		n.trace.output(n.author, out)
	}
	n.journal.Add(out.Entries)
	n.network.noteLogged(out.Entries)
	n.countRecords(out.Entries)
	if n.attack == nil {
		n.oracle.traffic.log(n.cast.Committee, out.Entries)
	}
	n.progress = out.Progress
	n.idle = out.Idle
	if n.author == 0 && n.Draw > 0 {
		n.oracle.draw(out)
	}
	if out.Sync {
		if up := n.sync(); !up {
			return
		}
	}
	for _, s := range out.Sends {
		n.send(s.To, s.Bytes)
		if n.engine == nil {
			return
		}
	}
	server := journal.Server{Journal: n.journal, PartBytes: n.partBytes()}
	for _, job := range out.Jobs {
		err := server.Serve(job, func(bytes []byte) bool { return n.send(job.To, bytes) })
		if !n.ok(err) || n.engine == nil {
			return
		}
	}
	n.sign(out.Draft, out.Attest)
	delay := max(time.Duration(float64(out.Wake.At().Sub(now))/n.clockRate), 0) + time.Microsecond
	if n.wake == 0 || n.now+delay < n.wake {
		n.alarm(delay)
	}
	if n.attack == nil {
		n.apply(out)
	}
}

func (n *node) check() {
	if err := n.engine.Check(); err != nil && n.attack == nil {
		n.fail(ErrInvariant, "validator %d: %v", n.author, err)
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
	n.resync = n.syncing
	if n.syncing {
		return true
	}
	end, err := n.journal.Write()
	if !n.ok(err) {
		return false
	}
	if !n.survives() {
		return false
	}
	n.syncing = true
	n.countSync()
	n.later(n.SyncTime/2+n.upTo(n.SyncTime), func() {
		n.disk.synced = uint64(end)
		n.syncing = false
		up := n.survives()
		if up && n.resync {
			up = n.sync()
		}
		if up {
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
	up := n.survives()
	return up && queued
}

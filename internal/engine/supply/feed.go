package supply

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/pace"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// Feeds decides which own blocks each peer is sent. A peer gets every one once, unless it
// is so far behind that the block would only clog its link or overflow its lane. It then
// gets the latest when there is room, and asks for the rest.
type Feeds struct {
	Config
	window *pace.Window
	uplink *pace.Uplink
	list   []feed      // by author
	copies []blockCopy // by time
}

type blockCopy struct {
	to    dag.Author
	block *dag.Block
	at    time.Time
	// ahead, unless it is 0, is the bytes of the earlier copies, which a probe is to time.
	ahead int64
}

type feed struct {
	// unaccepted is the cost, by round, of blocks that its lane may be holding, and unechoed
	// the bytes, by time, that may be on the link.
	unaccepted, unechoed tally

	queued  dag.Round // the last own block among the copies, or 0
	sent    dag.Round // the last own block, at sentAt
	sentAt  time.Time
	resends int // doubles the time before a block counts as lost

	unprobed int // bytes since probedAt
	probedAt time.Time
	// owedSince is when the probe that is being timed left, or zero, and used what it tests of the window.
	owedSince time.Time
	used      int

	// served has the blocks that it was sent for requests that it repeats, and when.
	served map[wire.Position]time.Time
}

// A tally is a sum whose parts lapse in the order in which they were added.
type tally struct {
	parts []part
	sum   int
}

type part struct {
	key    int64
	amount int
}

func (t *tally) add(key int64, amount int) {
	t.parts, t.sum = append(t.parts, part{key, amount}), t.sum+amount
}

func (t *tally) lapse(upTo int64) {
	for len(t.parts) > 0 && t.parts[0].key <= upTo {
		t.parts, t.sum = t.parts[1:], t.sum-t.parts[0].amount
	}
}

// NewFeeds returns feeds that have sent nothing.
func NewFeeds(config Config, window *pace.Window, uplink *pace.Uplink) *Feeds {
	return &Feeds{Config: config, window: window, uplink: uplink, list: make([]feed, config.Graph.Committee().Size())}
}

// feedBytes lets a second block follow the largest.
const feedBytes = AnswerBytes + 512<<10

// linkHasRoom is false once the peer has fallen behind the quorum, in both bytes and time.
func (f *Feeds) linkHasRoom(now time.Time, peer dag.Author) bool {
	to := &f.list[peer]
	late := !to.owedSince.IsZero() && now.Sub(to.owedSince) > 2*max(f.Links.Empty(peer), f.Links.Least())+f.jitter()
	return to.unechoed.sum < feedBytes && (!late || to.unechoed.sum < f.window.InFlight()+8*probeBytes)
}

func (f *Feeds) hasRoom(now time.Time, peer dag.Author) bool {
	return f.linkHasRoom(now, peer) && f.list[peer].unaccepted.sum < min(f.share()/2-f.largest(), feedBytes)
}

// Push queues a new own block for each peer. The farthest gets it first, since the round waits
// longest for that one.
func (f *Feeds) Push(now time.Time, b *dag.Block) {
	peers, size := f.Links.FarthestFirst(), int64(len(b.Bytes()))
	at := f.uplink.Reserve(now, int64(len(peers))*size)
	probed := f.uplink.Start(at, peers, size)
	for i, to := range peers {
		next := blockCopy{to: to, block: b, at: at.Add(f.uplink.Delay(int64(i)*size, int64(len(peers))*size))}
		if i >= len(peers)-probed {
			next.ahead = int64(i) * size
		}
		f.copies, f.list[to].queued = append(f.copies, next), b.Ref().Round
	}
	f.Advance(now, new(pace.Alarm))
}

// Advance sends the copies that are due, to each peer that has room.
func (f *Feeds) Advance(now time.Time, alarm *pace.Alarm) {
	for len(f.copies) > 0 && !now.Before(f.copies[0].at) {
		f.send(now, f.copies[0])
		f.copies[0], f.copies = blockCopy{}, f.copies[1:]
	}
	if len(f.copies) > 0 {
		alarm.By(f.copies[0].at)
	}
}

// probeBytes is how much is worth a status to learn that it has arrived.
const probeBytes = 32 << 10

func (f *Feeds) send(now time.Time, c blockCopy) {
	to, r := &f.list[c.to], c.block.Ref().Round
	if to.queued == r {
		to.queued = 0
	}
	if !f.hasRoom(now, c.to) {
		return
	}
	if c.ahead > 0 && min(to.unechoed.sum, to.unaccepted.sum) <= probeBytes {
		f.uplink.Probed(now, c.to, c.ahead)
		f.Probe(c.to)
	}
	f.Send(c.to, wire.Block{Block: c.block})
	to.resends = max(to.resends-1, 0)
	f.charge(now, to, r, len(c.block.Bytes()))
	// The echo makes room again, and tells the window how long the block took.
	used := f.window.Used(len(c.block.Bytes()))
	due := to.unprobed >= probeBytes && now.Sub(to.probedAt) >= f.RetryInterval/2
	if due || to.unprobed >= AnswerBytes/4 || to.owedSince.IsZero() && 2*used >= f.window.Limit() {
		if to.unprobed, to.probedAt = 0, now; to.owedSince.IsZero() {
			to.owedSince, to.used = now, used
		}
		f.Probe(c.to)
	}
}

func (f *Feeds) charge(now time.Time, to *feed, r dag.Round, size int) {
	if r > to.sent {
		to.unaccepted.add(int64(r), cost(size, len(f.list)))
	}
	to.unechoed.add(int64(f.Links.Elapsed(now)), size)
	to.sent, to.sentAt, to.unprobed = r, now, to.unprobed+size
}

// Linked notes that a block of the peer links the own block of round r.
func (f *Feeds) Linked(peer dag.Author, r dag.Round) { f.list[peer].unaccepted.lapse(int64(r)) }

// Heard notes a status, and reports whether to send the peer the latest own block, which is
// of round r and has size bytes: if it was never sent, or is lost.
func (f *Feeds) Heard(now time.Time, from dag.Author, m wire.Status, r dag.Round, size int) bool {
	to, echoed := &f.list[from], f.Links.Echoed(from)
	to.unaccepted.lapse(int64(m.Accepted))
	to.unechoed.lapse(int64(f.Links.Elapsed(echoed)))
	if !to.owedSince.IsZero() && !echoed.Before(to.owedSince) {
		f.window.Timed(from, to.used, f.Links.Queued(from, now.Sub(echoed)))
		to.owedSince = time.Time{}
	}
	for position, at := range to.served {
		if at.Before(echoed) {
			delete(to.served, position)
		}
	}
	switch {
	case max(m.Accepted, m.Newest.Round) >= r || to.queued > 0:
		return false
	case to.sent < r && f.hasRoom(now, from):
	case to.sent > m.Newest.Round && f.linkHasRoom(now, from) && echoed.Sub(to.sentAt) >= f.RetryInterval/2<<to.resends:
		to.resends = min(to.resends+1, maxLosses)
	default:
		return false
	}
	f.charge(now, to, r, size)
	return true
}

// Unserved returns those of the blocks that a peer asks for which are not on their way to it.
// A peer that asks again on a timer would otherwise fill a slow link with repeats.
func (f *Feeds) Unserved(now time.Time, peer dag.Author, positions []wire.Position) []wire.Position {
	to := &f.list[peer]
	if to.served == nil {
		to.served = make(map[wire.Position]time.Time)
	}
	return slices.DeleteFunc(positions, func(position wire.Position) bool {
		_, served := to.served[position]
		if served = served || len(to.served) >= 4*wire.MaxFetch; !served {
			to.served[position] = now
		}
		return served
	})
}

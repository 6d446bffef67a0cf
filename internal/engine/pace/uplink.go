package pace

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// An Uplink finds the rate at which the copies of an own block can leave. Sent at once, they
// overflow the queue of a narrow link that they share, and TCP takes several round trips to
// recover. So they leave one after another, and a status goes ahead of each of the last. Its
// echo is late by the queue that the earlier copies have left.
type Uplink struct {
	committee *dag.Committee
	links     *Links
	// spread is the longest time from the first copy to the last, and queue the delay to aim for.
	spread, queue time.Duration

	rate float64 // bytes per second; unmeasured at first
	// freeAt is when the copies of the blocks so far should have left.
	freeAt time.Time

	// The block that is being timed.
	start, last time.Time // when its first and last copies leave
	probes      []probe
	stake       dag.Stake // of all that were probed
	best        reading
}

type probe struct {
	peer  dag.Author
	at    time.Time
	ahead int64 // the bytes sent since the start
}

// unmeasured is a rate that holds nothing back.
const unmeasured = 1e18

// leastCopy is the size of block that even the slowest link is given.
const leastCopy = 16 << 10

// NewUplink returns an uplink that is not known to be narrow.
func NewUplink(c *dag.Committee, links *Links, spread, queue time.Duration) *Uplink {
	return &Uplink{committee: c, links: links, spread: spread, queue: queue, rate: unmeasured}
}

// limit returns the rate to keep to. Over short links TCP recovers quickly by itself, and a
// delay is more often a busy processor than a queue.
func (u *Uplink) limit() float64 {
	if u.links.Least() < u.queue/2 {
		return unmeasured
	}
	return u.rate
}

// Room returns how many bytes a block may have for the copies of one in each strand to leave within the spread.
func (u *Uplink) Room() int {
	return int(min(u.limit()*u.spread.Seconds()/float64(u.committee.Size())/float64(u.committee.Overlap()), 1<<30))
}

// Delay returns how long after the first copy the one that follows some bytes may leave, of
// total bytes in all. As much as fits in the queue leaves at once.
func (u *Uplink) Delay(ahead, total int64) time.Duration {
	paced := time.Duration(float64(ahead)/u.limit()*float64(time.Second)) - u.queue
	return max(min(paced, time.Duration(float64(u.spread)*float64(ahead)/float64(total))), 0)
}

// Reserve returns when the first copy of a block may leave, of total bytes in all: after those of the
// blocks before it, but within the spread. If they take longer, the rate is below what the rounds
// need, and it rises. Should the link be that narrow, the queue moves to where the window and the probes see it.
func (u *Uplink) Reserve(now time.Time, total int64) time.Time {
	if u.freeAt.Sub(now) > u.spread {
		u.freeAt, u.rate = now.Add(u.spread), min(2*u.rate, unmeasured)
	}
	start := Later(now, u.freeAt)
	u.freeAt = start.Add(min(time.Duration(float64(total)/u.limit()*float64(time.Second)), u.spread))
	return start
}

// Start returns how many of the last peers to probe, as a block is sent to each in turn from
// start on. That is none if the block is small or another was timed lately, and otherwise enough
// that those with an empty link are likely to include an honest one.
func (u *Uplink) Start(start time.Time, peers []dag.Author, size int64) (probed int) {
	total := size * int64(len(peers))
	if total < 4*leastCopy || u.links.Least() < u.queue/2 {
		return 0
	}
	for stake := dag.Stake(0); probed < len(peers)-1 && (probed < 3 || stake/2 < u.committee.Budget().Byzantine); {
		probed++
		stake += u.committee.Stake(peers[len(peers)-probed])
	}
	if since := start.Sub(u.start); since < u.spread/6*time.Duration(probed) || len(u.probes) > 0 && since < 8*u.spread {
		return 0
	}
	u.last = start.Add(u.Delay(total-size, total))
	u.start, u.probes, u.stake, u.best = start, u.probes[:0], 0, reading{}
	return probed
}

// Probed notes a status that was sent over an empty link, after some bytes to others.
func (u *Uplink) Probed(now time.Time, peer dag.Author, ahead int64) {
	u.probes, u.stake = append(u.probes, probe{peer, now, ahead}), u.stake+u.committee.Stake(peer)
}

// A reading is what an echo shows: the rate up to it, and whether the queue was too long.
type reading struct {
	rate   float64
	queued bool
}

func (u *Uplink) read(p probe, queued time.Duration) reading {
	return reading{float64(p.ahead) / max(p.at.Sub(u.start)+queued, 1).Seconds(), queued > u.queue}
}

// overdue reports whether an echo has been awaited for so long that it no longer counts.
func (u *Uplink) overdue(now time.Time, p probe) bool {
	return now.Sub(p.at) > u.links.RoundTrip(p.peer)+2*u.spread
}

// Heard notes a status. The best echo counts, of peers that include an honest one, so the
// faulty cannot make the link seem narrow.
func (u *Uplink) Heard(now time.Time, from dag.Author) {
	u.probes = slices.DeleteFunc(u.probes, func(p probe) bool {
		echoed := p.peer == from && !u.links.Echoed(from).Before(p.at)
		if r := u.read(p, u.links.Queued(from, now.Sub(p.at))); echoed && r.rate > u.best.rate {
			u.best = r
		}
		return echoed
	})
	// While the copies are still leaving, more probes may follow.
	if now.Before(u.last) || u.best.rate == 0 || u.stake <= u.committee.Budget().Byzantine || slices.ContainsFunc(u.probes, func(p probe) bool { return !u.overdue(now, p) }) {
		return
	}
	switch shown := u.best.rate; {
	case shown > u.rate:
		u.rate = min(shown, 2*u.rate)
	case u.rate == unmeasured:
		u.rate = shown
	case !u.best.queued:
	default: // TCP holds back part of what it is given, so the link is narrower than it seems
		u.rate = max(shown*shown/u.rate, shown*3/4)
	}
	u.rate = max(u.rate, leastCopy*float64(u.committee.Size())/u.spread.Seconds())
	u.probes, u.stake, u.best = u.probes[:0], 0, reading{}
}

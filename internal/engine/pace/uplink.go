package pace

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
)

// An Uplink finds the rate at which the copies of an own block can leave for the peers. If they were all sent at
// once, they would overflow the queue of a narrow link that they share, and TCP would take several round trips to
// recover. So they leave one after another. A probe goes ahead of each of the last few copies, and the delay of its
// echo shows how long a queue the earlier copies have left.
type Uplink struct {
	committee *dag.Committee
	links     *Links
	settings  *tuning.Settings

	rate float64 // bytes per second; unmeasured at first
	// freeAt is when the copies of the blocks so far should have left.
	freeAt time.Time

	// These fields describe the current measurement, which is made with the copies of one block.
	start, last time.Time // when its first and last copies leave
	probes      []probe   // that are not yet echoed
	stake       dag.Stake // of all that were probed
	best        reading
}

type probe struct {
	peer  dag.Author
	at    time.Time
	ahead int64 // the bytes sent since the start
}

// A reading is what one echo shows: the rate at which the bytes before its probe left, and whether the queue was
// too long.
type reading struct {
	rate   float64
	queued bool
}

// unmeasured is a rate that holds nothing back.
const unmeasured = 1e18

// NewUplink returns an uplink that is not known to be narrow.
func NewUplink(c *dag.Committee, links *Links, settings *tuning.Settings) *Uplink {
	return &Uplink{committee: c, links: links, settings: settings, rate: unmeasured}
}

func (u *Uplink) paces() bool {
	return u.links.Least() >= u.settings.ShortLink() && u.settings.Uses(tuning.Pacing)
}

// limit returns the rate to keep to.
func (u *Uplink) limit() float64 {
	if !u.paces() {
		return unmeasured
	}
	return u.rate
}

// timeFor returns how long some bytes take to leave.
func (u *Uplink) timeFor(bytes int64) time.Duration {
	return time.Duration(float64(bytes) / u.limit() * float64(time.Second))
}

// Room returns how many bytes a block may have, so that the copies of one block in each strand all leave within
// CopyTime.
func (u *Uplink) Room() int {
	all := u.limit() * u.settings.CopyTime().Seconds()
	each := all / float64(u.committee.Size()) / float64(u.committee.Overlap())
	return int(min(each, unlimited))
}

// TakesExtra reports whether the uplink can send a copy of a peer's block of some size, without taking much from
// own blocks.
func (u *Uplink) TakesExtra(bytes int) bool {
	return bytes <= min(u.Room()/tuning.ExtraCopyShare, tuning.ExtraCopyBytes)
}

// Delay returns how long after a block's first copy a later copy may leave. The copies before it have ahead bytes,
// and all copies together have total bytes. As many bytes as fit in the queue leave at once.
func (u *Uplink) Delay(ahead, total int64) time.Duration {
	paced := u.timeFor(ahead) - u.settings.QueueTarget()
	latest := time.Duration(float64(u.settings.CopyTime()) * float64(ahead) / float64(total))
	return max(min(paced, latest), 0)
}

// Reserve returns when the first copy of a block may leave, if all its copies have total bytes. That is after the
// copies of the earlier blocks, but within CopyTime. If those would take longer, the rate is less than the rounds
// need, and Reserve doubles it. Should the link really be that narrow, a queue then builds up on the link, where
// the window and the probes notice it.
func (u *Uplink) Reserve(now time.Time, total int64) time.Time {
	longest := u.settings.CopyTime()
	if u.freeAt.Sub(now) > longest {
		u.freeAt = now.Add(longest)
		u.rate = min(2*u.rate, unmeasured)
	}
	start := Later(now, u.freeAt)
	u.freeAt = start.Add(min(u.timeFor(total), longest))
	return start
}

// Measure begins a measurement with a block that is sent to each peer in turn from start on, in total bytes. It
// returns how many of the last peers to probe. The result is 0 if the block is small, or if another block was timed
// lately.
func (u *Uplink) Measure(start time.Time, peers []dag.Author, total int64) int {
	if total < tuning.UplinkSampleBytes || !u.paces() {
		return 0
	}
	count := u.enough(peers)
	since := start.Sub(u.start)
	unfinished := len(u.probes) > 0 && since < u.settings.UplinkProbeLife()
	if unfinished || since < u.settings.UplinkProbeInterval(count) {
		return 0
	}
	u.start = start
	u.last = start.Add(u.Delay(total-total/int64(len(peers)), total))
	u.forgetProbes()
	return count
}

// enough returns how many of the last peers to probe. Only those with an empty link give a result, so it takes
// enough of them to make an honest one likely among those. The first peer is never probed, because no copy is ahead
// of it.
func (u *Uplink) enough(peers []dag.Author) (count int) {
	var stake dag.Stake
	for count < len(peers)-1 && (count < tuning.LeastUplinkProbes || stake/2 < u.committee.Budget().Byzantine) {
		count++
		stake += u.committee.Stake(peers[len(peers)-count])
	}
	return count
}

func (u *Uplink) forgetProbes() {
	u.probes = u.probes[:0]
	u.stake = 0
	u.best = reading{}
}

// Probed notes a probe that was sent over an empty link, after some bytes to others.
func (u *Uplink) Probed(now time.Time, peer dag.Author, ahead int64) {
	u.probes = append(u.probes, probe{peer: peer, at: now, ahead: ahead})
	u.stake += u.committee.Stake(peer)
}

// Heard notes a peer's status, which may echo a probe. Of the echoes of peers that include an honest one, the best
// counts. So the faulty cannot make the link seem narrow.
func (u *Uplink) Heard(now time.Time, from dag.Author) {
	echoed := func(p probe) bool { return p.peer == from && !u.links.Echoed(from).Before(p.at) }
	for _, p := range u.probes {
		if echoed(p) {
			u.read(now, p)
		}
	}
	u.probes = slices.DeleteFunc(u.probes, echoed)
	if u.finished(now) {
		least := tuning.LeastCopyBytes * float64(u.committee.Size()) / u.settings.CopyTime().Seconds()
		u.rate = max(u.measuredRate(), least)
		u.forgetProbes()
	}
}

// read notes a probe that has just been echoed.
func (u *Uplink) read(now time.Time, p probe) {
	queued := u.links.Queued(p.peer, now.Sub(p.at))
	took := max(p.at.Sub(u.start)+queued, 1)
	if rate := float64(p.ahead) / took.Seconds(); rate > u.best.rate {
		u.best = reading{rate: rate, queued: queued > u.settings.QueueTarget()}
	}
}

// finished reports whether the measurement has a result, and no further echo is expected.
func (u *Uplink) finished(now time.Time) bool {
	if now.Before(u.last) { // while the copies are still leaving, more probes may follow
		return false
	}
	if u.best.rate == 0 || u.stake <= u.committee.Budget().Byzantine {
		return false
	}
	return !slices.ContainsFunc(u.probes, func(p probe) bool {
		return now.Sub(p.at) <= u.settings.UplinkEchoOverdue(u.links.RoundTrip(p.peer))
	})
}

func (u *Uplink) measuredRate() float64 {
	switch shown := u.best.rate; {
	case shown > u.rate:
		return min(shown, 2*u.rate)
	case u.rate == unmeasured:
		return shown
	case !u.best.queued:
		return u.rate
	default: // TCP holds back part of what it is given, so the link is narrower than it seems
		return max(shown*shown/u.rate, shown*tuning.LeastRateShare)
	}
}

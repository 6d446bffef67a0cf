package pace

import (
	"cmp"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// Links measures the link to each peer. Every status message has a stamp, which is the time since the start of the
// run, and the peer echoes the last stamp that it has heard. On a link that keeps messages in order, an echo shows
// that everything sent before that status has arrived or is lost. A probe is a status that asks for an answer at
// once, and so times the round trip.
type Links struct {
	committee *dag.Committee
	self      dag.Author
	settings  *tuning.Settings
	start     time.Time
	list      []link // by author

	// typical is the round trip within which a quorum has lately answered, and least is the same over empty links.
	// farthest has the peers by falling round trip.
	typical, least time.Duration
	farthest       []dag.Author
	// unsorted counts the samples since those three were computed.
	unsorted int
}

type link struct {
	// echoed is the highest stamp that the peer has echoed, and probe is the stamp of the probe that is being
	// timed. Each is 0 if there is none.
	echoed, probe time.Duration
	trips         [3]time.Duration // the newest first
	least         recentMinimum
	// outward is the nonce of the peer's last status minus its echo. That is the time that the echoed status took
	// to reach the peer, plus a constant difference between the two clocks.
	outward      time.Duration
	leastOutward recentMinimum

	// These are the size of the last large answer, and the time that it took beyond a round trip.
	bytes int
	took  time.Duration
}

// recent is the least of a few round trips, so that one outage does not count.
func (k *link) recent() time.Duration { return slices.Min(k.trips[:]) }

// empty is the round trip while nothing else is on the link.
func (k *link) empty() time.Duration { return k.least.value() }

// NewLinks returns the links of validator self, none of which is measured.
func NewLinks(c *dag.Committee, self dag.Author, settings *tuning.Settings) *Links {
	l := &Links{committee: c, self: self, settings: settings, list: make([]link, c.Size()), unsorted: c.Size()}
	for a := range dag.Author(c.Size()) {
		if a != self {
			l.farthest = append(l.farthest, a)
		}
	}
	return l
}

// Stamp returns the stamp that stands for a time.
func (l *Links) Stamp(t time.Time) time.Duration { return t.Sub(l.start) }

// Probed notes a probe with some stamp.
func (l *Links) Probed(to dag.Author, stamp time.Duration) {
	if k := &l.list[to]; k.probe == 0 {
		k.probe = stamp
	}
}

// Heard notes a status that echoes a stamp of this run.
func (l *Links) Heard(now time.Time, from dag.Author, stamp time.Duration, m wire.Status) {
	k := &l.list[from]
	if k.probe != 0 && stamp == k.probe { // a later stamp may have waited for a heartbeat
		trip := max(l.Stamp(now)-stamp, 1)
		k.trips = [3]time.Duration{trip, cmp.Or(k.trips[0], trip), cmp.Or(k.trips[1], trip)}
		k.least.add(stamp, trip)
		l.unsorted++
	}
	if stamp >= k.probe {
		k.probe = 0
	}
	k.outward = time.Duration(m.Nonce - m.Echo)
	k.leastOutward.add(stamp, k.outward)
	k.echoed = max(k.echoed, stamp)
}

// Echoed returns when the latest status that the peer has echoed was sent.
func (l *Links) Echoed(peer dag.Author) time.Time { return l.start.Add(l.list[peer].echoed) }

// Queued returns how much longer than on an empty link a status took to reach the peer, whose answer has just come
// after the given round trip. It uses the peer's clock to leave out the way back, since a queue in that direction
// is not this validator's doing.
func (l *Links) Queued(peer dag.Author, trip time.Duration) time.Duration {
	k := &l.list[peer]
	both := max(trip-k.empty(), 0)
	if outward := k.outward - k.leastOutward.value(); outward >= 0 {
		return min(both, outward)
	}
	return both
}

// Empty returns the round trip to a peer while nothing else is on the link, or 0.
func (l *Links) Empty(peer dag.Author) time.Duration { return l.list[peer].empty() }

// FarthestFirst returns the peers by falling round trip. The slice is read-only.
func (l *Links) FarthestFirst() []dag.Author {
	l.refresh()
	return l.farthest
}

// RoundTrip returns how soon the peer answers, but never more than a quorum takes. So a faulty peer gains nothing
// by seeming far away.
func (l *Links) RoundTrip(peer dag.Author) time.Duration {
	l.refresh()
	return min(cmp.Or(l.list[peer].recent(), l.typical), l.typical)
}

// Typical returns the round trip within which a quorum has lately answered.
func (l *Links) Typical() time.Duration {
	l.refresh()
	return l.typical
}

// Least returns the round trip within which a quorum answers over empty links.
func (l *Links) Least() time.Duration {
	l.refresh()
	return l.least
}

// refresh computes what depends on all links, if enough of them have changed.
func (l *Links) refresh() {
	if l.unsorted <= len(l.list)/tuning.ResortShare {
		return
	}
	l.unsorted = 0
	l.typical = l.quorum((*link).recent)
	l.least = l.quorum((*link).empty)
	distance := func(a dag.Author) time.Duration { return cmp.Or(l.Empty(a), longAgo) }
	slices.SortStableFunc(l.farthest, func(a, b dag.Author) int { return cmp.Compare(distance(b), distance(a)) })
}

// quorum returns the time within which a quorum answers, going by one measure of each link.
func (l *Links) quorum(trip func(*link) time.Duration) time.Duration {
	var measured []dag.Author
	for a := range l.list {
		if trip(&l.list[a]) > 0 {
			measured = append(measured, dag.Author(a))
		}
	}
	slices.SortFunc(measured, func(a, b dag.Author) int { return cmp.Compare(trip(&l.list[a]), trip(&l.list[b])) })
	stake := l.committee.Stake(l.self)
	if stake >= l.committee.Quorum() {
		return 0
	}
	for _, a := range measured {
		stake += l.committee.Stake(a)
		if stake >= l.committee.Quorum() {
			return trip(&l.list[a])
		}
	}
	return l.settings.RoundTripGuess()
}

// Answered notes how long a peer took to deliver what was asked of it.
func (l *Links) Answered(peer dag.Author, bytes int, took time.Duration) {
	if bytes < tuning.RateSampleBytes {
		return
	}
	k := &l.list[peer]
	k.bytes = bytes
	k.took = max(took-k.empty(), 0)
}

// Transfer returns how long the peer would need to send some bytes, beyond a round trip, or 0 if that is not
// measured. The result is never more than the last large answer took, since a short answer understates the rate.
func (l *Links) Transfer(peer dag.Author, bytes int) time.Duration {
	k := &l.list[peer]
	part := min(float64(bytes)/float64(max(k.bytes, 1)), 1)
	return time.Duration(float64(k.took) * part)
}

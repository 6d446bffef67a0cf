package pace

import (
	"cmp"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// Links measures the way to each peer. The nonce of every status is that of the run plus
// the time since its start, so an echo tells which status the peer has heard. On a link
// that keeps order, all that was sent before that status has arrived or is lost.
type Links struct {
	committee *dag.Committee
	self      dag.Author
	nonce     wire.Nonce
	start     time.Time
	list      []link // by author
	// guess stands in for a round trip that is not measured.
	guess time.Duration

	// The round trips within which a quorum answers, lately and at best.
	typical, least time.Duration
	farthest       []dag.Author
	// unsorted counts the samples since they were computed.
	unsorted int
}

type link struct {
	// The last stamp sent, the highest echoed, and the one that is being timed; 0 for none.
	sent, echoed, probe time.Duration
	trips               [3]time.Duration // the newest first
	least               floor
	// outward is the last status's nonce less its echo: the time that the echoed one took, and
	// the difference between two clocks.
	outward      time.Duration
	leastOutward floor

	// The last large answer: its size, and the time that it took beyond a round trip.
	bytes int
	took  time.Duration

	nonce wire.Nonce
}

// A floor is the least of the samples in this era and the one before, so that a longer route
// is noticed. It is 0 without any.
type floor struct {
	era, least, older time.Duration
	set               bool
}

const eraLength = 20 * time.Second

func (f *floor) add(at, sample time.Duration) {
	switch era := at / eraLength; {
	case !f.set:
		*f = floor{era, sample, sample, true}
	case era > f.era:
		*f = floor{era, sample, f.least, true}
	default:
		f.least = min(f.least, sample)
	}
}

func (f *floor) value() time.Duration { return min(f.least, f.older) }

// NewLinks returns the links of a run that starts now.
func NewLinks(now time.Time, c *dag.Committee, self dag.Author, nonce wire.Nonce, guess time.Duration) *Links {
	l := &Links{committee: c, self: self, nonce: nonce, start: now, list: make([]link, c.Size()), guess: guess, unsorted: c.Size()}
	for a := range dag.Author(c.Size()) {
		if a != self {
			l.farthest = append(l.farthest, a)
		}
	}
	return l
}

// Stamp returns the nonce and the echo of a status for a peer, which may ask for an answer.
func (l *Links) Stamp(now time.Time, to dag.Author, ask bool) (nonce, echo wire.Nonce) {
	k := &l.list[to]
	if k.sent = max(k.sent+1, now.Sub(l.start)); ask && k.probe == 0 {
		k.probe = k.sent
	}
	return l.nonce + wire.Nonce(k.sent), k.nonce
}

// Heard notes a status, and reports whether it was made after this run started.
func (l *Links) Heard(now time.Time, from dag.Author, m wire.Status) (fresh bool) {
	k := &l.list[from]
	k.nonce = m.Nonce
	if m.Echo-l.nonce > wire.Nonce(k.sent) {
		return false
	}
	stamp := time.Duration(m.Echo - l.nonce)
	if k.probe != 0 && stamp >= k.probe {
		if stamp == k.probe { // a later stamp may have waited for a heartbeat
			trip := max(now.Sub(l.start)-stamp, 1)
			k.trips = [3]time.Duration{trip, cmp.Or(k.trips[0], trip), cmp.Or(k.trips[1], trip)}
			k.least.add(stamp, trip)
			l.unsorted++
		}
		k.probe = 0
	}
	k.outward = time.Duration(m.Nonce - m.Echo)
	k.leastOutward.add(stamp, k.outward)
	k.echoed = max(k.echoed, stamp)
	return true
}

// Echoed returns when the latest status that the peer has echoed was sent.
func (l *Links) Echoed(peer dag.Author) time.Time { return l.start.Add(l.list[peer].echoed) }

// Elapsed returns how long after the start of the run t is.
func (l *Links) Elapsed(t time.Time) time.Duration { return t.Sub(l.start) }

// recent is the least of a few samples, so that one outage does not count.
func (k *link) recent() time.Duration { return slices.Min(k.trips[:]) }

func (k *link) empty() time.Duration { return k.least.value() }

// Queued returns how much longer than on an empty link a status took to reach the peer, whose
// answer has just come after trip. The peer's clock leaves out the way back, where there may
// be a queue that is not this validator's doing.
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

// RoundTrip returns how soon the peer answers, but no longer than a quorum takes: a
// faulty peer gains nothing by seeming far away.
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

// refresh sorts only for every few samples in a large committee, or each heartbeat would take quadratic time.
func (l *Links) refresh() {
	if l.unsorted > len(l.list)/32 {
		l.typical, l.least, l.unsorted = l.quorum((*link).recent), l.quorum((*link).empty), 0
		slices.SortStableFunc(l.farthest, func(a, b dag.Author) int {
			return cmp.Compare(cmp.Or(l.Empty(b), time.Hour), cmp.Or(l.Empty(a), time.Hour))
		})
	}
}

func (l *Links) quorum(trip func(*link) time.Duration) (within time.Duration) {
	var peers []dag.Author
	for a := range l.list {
		if trip(&l.list[a]) > 0 {
			peers = append(peers, dag.Author(a))
		}
	}
	slices.SortFunc(peers, func(a, b dag.Author) int { return cmp.Compare(trip(&l.list[a]), trip(&l.list[b])) })
	stake := l.committee.Stake(l.self)
	for _, a := range peers {
		if stake < l.committee.Quorum() {
			stake, within = stake+l.committee.Stake(a), trip(&l.list[a])
		}
	}
	if stake < l.committee.Quorum() {
		return l.guess
	}
	return within
}

// largeBytes is the least that tells something of a link's rate.
const largeBytes = 4 << 10

// Answered notes how long a peer took to deliver what was asked of it.
func (l *Links) Answered(peer dag.Author, bytes int, took time.Duration) {
	if k := &l.list[peer]; bytes >= largeBytes {
		k.bytes, k.took = bytes, max(took-k.empty(), 0)
	}
}

// Transfer returns how long the peer would need for some bytes, beyond a round trip, or 0 if that is not
// measured. It never goes beyond what was seen, since a short answer understates the rate.
func (l *Links) Transfer(peer dag.Author, bytes int) time.Duration {
	k := &l.list[peer]
	return time.Duration(float64(k.took) * min(float64(bytes)/float64(max(k.bytes, 1)), 1))
}

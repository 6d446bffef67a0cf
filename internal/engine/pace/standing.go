package pace

import (
	"cmp"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// Standing decides whom to shun for the time that they cost. A validator suspects a member
// for what it has seen itself, and reports that. It shuns one whose reporters must include an
// honest validator, so all shun nearly the same members at the same time. It never shuns more
// stake than may be faulty: beyond that the network is at fault, and not its members.
type Standing struct {
	committee *dag.Committee
	self      dag.Author
	// timeout is the leader timeout, and memory how long a report counts.
	timeout, memory time.Duration

	members []member // by author
	// suspects is the own report.
	suspects []wire.Suspicion
}

type member struct {
	// debit is the time that it has lately cost, as of debitAt.
	debit   time.Duration
	debitAt time.Time
	// It is suspected of offence from since to until, for a time that grows with level.
	offence      wire.Offence
	since, until time.Time
	level        int

	// It last was shunned at shunnedAt.
	shunned   wire.Offence
	shunnedAt time.Time

	reported   []wire.Suspicion
	reportedAt time.Time
	// accusers are the peers that report it.
	accusers []dag.Author
}

const (
	// forgiven is the part of all time, one in so many, that a member may cost.
	forgiven = 50
	// longestPenalty leaves time for the schedule to let a recovered member lead within a minute.
	longestPenalty = 40 * time.Second
	maxLevel       = 3
)

// NewStanding returns a standing in which all are trusted.
func NewStanding(c *dag.Committee, self dag.Author, timeout, memory time.Duration) *Standing {
	return &Standing{committee: c, self: self, timeout: timeout, memory: memory, members: make([]member, c.Size())}
}

// Charge notes that a member has cost some time, and reports whether that makes it a suspect.
// While it is shunned, or the others are ceasing to, only withholding is its own doing.
func (s *Standing) Charge(now time.Time, a dag.Author, offence wire.Offence, cost time.Duration) bool {
	m, settling := &s.members[a], 2*s.timeout
	if cost <= 0 || a == s.self || m.until.Sub(now) > settling && s.Suspected(a) != 0 || offence != wire.Withholds && now.Sub(m.shunnedAt) < settling {
		return false
	}
	m.debit, m.debitAt = m.owes(now)+cost, now
	if limit := s.Tolerance() / 2; m.debit < limit || m.debit < limit+4*s.common(now) {
		return false
	}
	m.raise(now)
	m.since, m.level = now, min(max(m.level, 1+len(s.suspects)), maxLevel) // other suspects count as earlier offences
	m.debit, m.offence, m.until = 0, offence, now.Add(min(10*s.timeout<<(2*m.level-2), longestPenalty))
	return true
}

// Tolerance returns how long a leader may be overdue. It shrinks with each suspect, or many light
// members could cost a whole timeout each, one after another.
func (s *Standing) Tolerance() time.Duration { return s.timeout / time.Duration(1+len(s.suspects)) }

func (m *member) owes(now time.Time) time.Duration {
	return max(m.debit-now.Sub(m.debitAt)/forgiven, 0)
}

// common returns what some honest member owes. Where all cost time, none is at fault.
func (s *Standing) common(now time.Time) time.Duration {
	authors := make([]dag.Author, len(s.members))
	for a := range authors {
		authors[a] = dag.Author(a)
	}
	slices.SortFunc(authors, func(a, b dag.Author) int { return cmp.Compare(s.members[b].owes(now), s.members[a].owes(now)) })
	var stake dag.Stake
	for _, a := range authors {
		if stake += s.committee.Stake(a); stake > s.committee.TotalStake()-s.committee.Quorum() {
			return s.members[a].owes(now)
		}
	}
	return 0
}

// raise makes the next penalty four times as long, less once for each long spell without one.
func (m *member) raise(now time.Time) {
	spells := max(min(now.Sub(m.until), now.Sub(m.shunnedAt)), 0) / longestPenalty
	m.level = min(m.level-int(min(spells, time.Duration(m.level)))+1, maxLevel)
}

// Heard notes a peer's report.
func (s *Standing) Heard(now time.Time, from dag.Author, suspects []wire.Suspicion) (changed bool) {
	m := &s.members[from]
	changed = !slices.Equal(m.reported, suspects)
	m.reported, m.reportedAt = suspects, now
	return changed
}

// Update decides anew, and reports whether the own report has changed. The stake of those that
// are barred already counts as shunned. If tolerant is set, nobody else is.
func (s *Standing) Update(now time.Time, barred func(dag.Author) bool, tolerant bool) (changed bool) {
	own := s.worst(barred, func(a dag.Author) uint64 {
		if m := &s.members[a]; now.Before(m.until) {
			return uint64(time.Hour - now.Sub(m.since)) // the latest first, so that an old suspect shields nobody
		}
		return 0
	})
	s.suspects = nil
	for _, a := range own {
		s.suspects = append(s.suspects, wire.Suspicion{Author: a, Offence: s.members[a].offence})
	}
	changed = s.Heard(now, s.self, s.suspects)

	reporters, offences := make([]dag.Stake, len(s.members)), make([]wire.Offence, len(s.members))
	for a := range s.members {
		s.members[a].accusers = s.members[a].accusers[:0]
	}
	for from := range s.members {
		m := &s.members[from]
		if m.shunned != 0 {
			m.shunned, m.shunnedAt = 0, now
		}
		if now.Sub(m.reportedAt) > s.memory {
			m.reported = nil
		}
		for _, r := range m.reported {
			if accused := &s.members[r.Author]; dag.Author(from) != s.self {
				accused.accusers = append(accused.accusers, dag.Author(from))
			}
			reporters[r.Author] += s.committee.Stake(dag.Author(from))
			offences[r.Author] = max(offences[r.Author], min(r.Offence, wire.Withholds), wire.Delays)
		}
	}
	for _, a := range s.worst(barred, func(a dag.Author) uint64 {
		if tolerant || reporters[a] <= s.committee.Budget().Byzantine {
			return 0
		}
		return uint64(reporters[a])
	}) {
		s.members[a].shunned, s.members[a].shunnedAt = offences[a], now
	}
	return changed
}

// worst returns, ascending, the members with the highest scores above 0 that a quorum can do without.
func (s *Standing) worst(barred func(dag.Author) bool, score func(dag.Author) uint64) []dag.Author {
	var authors []dag.Author
	spare := s.committee.TotalStake() - s.committee.Quorum()
	for a := range dag.Author(len(s.members)) {
		if barred(a) {
			spare -= min(spare, s.committee.Stake(a))
		} else if score(a) > 0 {
			authors = append(authors, a)
		}
	}
	slices.SortStableFunc(authors, func(a, b dag.Author) int { return cmp.Compare(score(b), score(a)) })
	authors = slices.DeleteFunc(authors, func(a dag.Author) bool {
		fits := s.committee.Stake(a) <= spare
		if fits {
			spare -= s.committee.Stake(a)
		}
		return !fits
	})
	slices.Sort(authors)
	return authors
}

// Suspects returns the own report, as of the last Update.
func (s *Standing) Suspects() []wire.Suspicion { return s.suspects }

// Accusers returns the peers that report a, as of the last Update. The slice is read-only.
func (s *Standing) Accusers(a dag.Author) []dag.Author { return s.members[a].accusers }

// Doubts reports whether this validator suspects or shuns a.
func (s *Standing) Doubts(a dag.Author) bool {
	return s.Suspected(a) != 0 || s.Shunned(a) != 0
}

// Suspected returns what this validator itself suspects a of, or 0.
func (s *Standing) Suspected(a dag.Author) wire.Offence {
	for _, suspect := range s.suspects {
		if suspect.Author == a {
			return suspect.Offence
		}
	}
	return 0
}

// Shunned returns what a is shunned for, or 0.
func (s *Standing) Shunned(a dag.Author) wire.Offence {
	if a == s.self {
		return 0
	}
	return s.members[a].shunned
}

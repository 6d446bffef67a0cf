package machine

import (
	"log/slog"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
)

// A validator that is behind runs an early Core: that of the newest epoch that signed headers prove, whose
// quorum may need it. The node enters that epoch only once it has applied the blocks before.
//
// Until then the early Core is given nothing to order, and its commits stay in its log. So the pool and the
// builder know nothing of it, and the role goes on as it would without. That matters even though the role's epoch
// has a signed end: a faulty validator may be the only one to have the headers before that, and then the
// others need this node's signatures.
//
// Nothing is stored of an early Core but its log, which is the epoch's ordinary one. That goes only once the node is
// beyond the epoch. So whichever Core runs there later, also after a crash, knows what this one has signed.

// planEarlyCore starts or stops the early Core, if another is due. It is called while no task is planned.
func (m *Machine) planEarlyCore(now time.Time) {
	newest := m.epochAhead()
	if newest == m.ahead {
		return
	}
	if m.runsEarlyCore() {
		m.planned = append(m.planned, StopEarlyCore{})
	}
	m.ahead = newest
	if m.runsEarlyCore() {
		m.planned = append(m.planned, StartEarlyCore{newest})
		m.note(slog.LevelInfo, "ordering in a later epoch", "epoch", newest.Number, "height", m.state.Signed.Height)
	}
	m.connect(now)
}

// epochAhead returns the newest epoch that is proved, or nil unless that is after the node's own.
func (m *Machine) epochAhead() *format.Epoch {
	if !m.started || m.state.Snapshot {
		return nil
	}
	newest := m.follower.NewestEpoch()
	if newest == nil || newest.Number <= m.state.Signed.Epoch.Number {
		return nil
	}
	return newest
}

func (m *Machine) runsEarlyCore() bool { return m.ahead != nil && m.ahead.Has(m.config.Self) }

// planCore gives the role of an epoch its Core. An early one is not restarted, since the others may be waiting for its
// signatures. The number would not do to recognize it, since a fork by old keys may have given that to other validators.
func (m *Machine) planCore(e *format.Epoch) {
	if m.runsEarlyCore() && m.ahead.Committee.Fingerprint() == e.Committee.Fingerprint() {
		m.ahead = nil
		m.planned = append(m.planned, PromoteEarlyCore{})
		return
	}
	if m.runsEarlyCore() && m.ahead.Number == e.Number { // two Cores must never share a log
		m.ahead = nil
		m.planned = append(m.planned, StopEarlyCore{})
	}
	m.planned = append(m.planned, StartCore{e})
}

package machine

import (
	"log/slog"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
)

// A validator that is behind runs an early Core. This is the Core of the newest epoch that signed headers prove, whose
// quorum may need the validator. The node itself enters that epoch only once it has applied the blocks before it.
//
// Until then the early Core is given nothing to order, and its commits stay in its log. So the pool and the builder
// know nothing of it, and the node's work in its own epoch goes on unchanged. That work matters even though the epoch
// has a signed ending. A faulty validator may be the only one to have the signed headers before the ending, and then
// the other validators need this node's signatures.
//
// Nothing is stored of an early Core but its log, which is the ordinary log of its epoch. The log is removed only once
// the node is beyond that epoch. So whichever Core runs on it later, even after a crash, knows what the early Core has
// signed.

// planEarlyCore plans the tasks that stop the early Core or start a new one, if the newest proved epoch has changed. It
// is called while no task is planned.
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

// epochAhead returns the newest epoch that signed headers prove, or nil unless that epoch is after the node's own.
func (m *Machine) epochAhead() *format.Epoch {
	if !m.started || m.state.Snapshot || !m.config.Uses(tuning.EarlyCores) {
		return nil
	}
	newest := m.follower.NewestEpoch()
	if newest == nil || newest.Number <= m.state.Signed.Epoch.Number {
		return nil
	}
	return newest
}

func (m *Machine) runsEarlyCore() bool { return m.ahead != nil && m.ahead.Has(m.config.Self) }

// planCore starts the Core of the epoch that the node enters. If the early Core is of that epoch, it is kept running,
// since the others may be waiting for its votes. The committees are compared and not just the epochs' numbers, since a
// fork signed with old keys may have given the same number to other validators.
func (m *Machine) planCore(e *format.Epoch) {
	if m.runsEarlyCore() && m.ahead.Committee.Fingerprint() == e.Committee.Fingerprint() {
		m.ahead = nil
		m.planned = append(m.planned, PromoteEarlyCore{})
		return
	}
	if m.runsEarlyCore() && m.ahead.Number == e.Number { // Two Cores must never share a log.
		m.ahead = nil
		m.planned = append(m.planned, StopEarlyCore{})
	}
	m.planned = append(m.planned, StartCore{e})
}

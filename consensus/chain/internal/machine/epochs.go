package machine

import (
	"log/slog"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// followState plans the tasks, other than the applier's commands, that a new state of the applier calls for.
func (m *Machine) followState(now time.Time, before *applier.State) {
	s := m.state
	switch {
	case s.Replaying():
	case !m.started:
		m.started = true
		if m.config.Describes && s.Signed.Epoch.Rules.Format == format.Format1 {
			m.note(slog.LevelWarn, "the application is a Describer, but with Format1 blocks keep neither to sequence numbers nor to a weight")
		}
		m.enter(now)
	case s.Snapshot && !before.Snapshot:
		// The node never sees the blocks up to the snapshot, so it cannot know which transactions they have.
		m.endRole()
		m.pool.Skipped(now, s.Applied)
	case before.Snapshot && !s.Snapshot:
		m.note(slog.LevelInfo, "started from a snapshot", "height", s.Signed.Height)
		m.enter(now)
	case s.Signed.Epoch.Number != before.Signed.Epoch.Number:
		if s.Signed.Epoch.Rules != before.Signed.Epoch.Rules {
			m.note(slog.LevelInfo, "the settings have changed", "height", s.Signed.Height)
		}
		m.enter(now)
	}
}

// enter takes up the node's part in the epoch after the last header, and ends its part in the epoch before.
//
// An epoch's last header is durable before its Core is stopped and its log is removed. A peer that lags can then get
// the epoch's blocks from a feed, and this node never signs in that epoch again, even after a restart.
func (m *Machine) enter(now time.Time) {
	s := m.state
	e := s.Signed.Epoch
	m.endRole()
	m.connect(now)
	m.pool.Enter(now, e)
	if !s.Snapshot && e.Has(m.config.Self) {
		m.role = newRole(e, m.config.Self)
		m.planCore(e)
	}
	// A snapshot may have skipped epochs in which an early Core has run.
	if old := s.Contents.Last.Entered; old < e.Number {
		m.planned = append(m.planned, RemoveLogs{First: old, Last: e.Number - 1})
	}
	if s.Restoration != 0 {
		return
	}
	if s.Snapshot {
		m.note(slog.LevelInfo, "waiting for the header of a snapshot", "height", s.Applied)
		return
	}
	m.note(slog.LevelInfo, "entered an epoch",
		"epoch", e.Number, "height", s.Signed.Height, "validators", len(e.Validators), "validating", m.role != nil)
}

func (m *Machine) endRole() {
	if m.role == nil {
		return
	}
	m.endDownload()
	m.role = nil
	m.planned = append(m.planned, StopCore{})
}

// connecting reports whether the mesh's channel is about to be opened, so that a message would be lost.
func (m *Machine) connecting() bool {
	return opensMesh(m.task) || slices.ContainsFunc(m.planned, opensMesh)
}

func opensMesh(task Task) bool {
	_, opens := task.(OpenMesh)
	return opens
}

// connect opens the mesh to the validators of the current epoch, of the few epochs before it, and of the newest proved
// epoch.
func (m *Machine) connect(now time.Time) {
	self := m.config.Self
	if self == (crypto.PublicKey{}) {
		return
	}
	if m.ahead != nil {
		m.peerList.Enter(now, m.ahead)
	}
	m.peerList.Enter(now, m.state.Signed.Epoch)
	if !m.peerList.Lists(self) && m.config.Sources > 0 {
		// No peer lists this node, so the peers would only turn it away. It reads from its sources instead.
		changed := m.mesh.Close()
		if changed {
			m.planned = append(m.planned, CloseMesh{})
		}
		return
	}
	peers := m.peerList.Peers(self)
	changed := m.mesh.Open(peers)
	if changed {
		m.planned = append(m.planned, OpenMesh{peers})
	}
}

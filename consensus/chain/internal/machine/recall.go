package machine

import (
	"log/slog"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
)

// takeRecalled returns the command that stores the receipts which have come for the window, or nil.
func (m *Machine) takeRecalled() applier.Command {
	entries := m.follower.Recalled(format.Link(m.state.Lack))
	if len(entries) == 0 {
		return nil
	}
	return applier.Recall{Entries: entries}
}

// noteLack logs when the window begins to lack receipts, and when it is whole again. The state before may be nil.
func (m *Machine) noteLack(before *applier.State) {
	lacked := before != nil && before.Lack.Height > 0
	lacks := m.state.Lack.Height > 0
	switch {
	case lacks && !lacked:
		m.note(slog.LevelInfo, "fetching the receipts of the window",
			"from", m.state.Signed.Epoch.Rules.WindowStart(m.state.Applied), "to", m.state.Lack.Height)
	case lacked && m.state.Current():
		m.note(slog.LevelInfo, "the window is whole", "height", m.state.Applied)
	}
}

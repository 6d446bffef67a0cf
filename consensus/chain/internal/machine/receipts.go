package machine

import (
	"log/slog"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
)

// takeFetchedReceipts returns the command that stores the receipts which were fetched for the window, or nil.
func (m *Machine) takeFetchedReceipts() applier.Command {
	entries := m.follower.FetchedReceipts(format.HeaderRef(m.state.MissingReceipts))
	if len(entries) == 0 {
		return nil
	}
	return applier.StoreReceipts{Entries: entries}
}

// noteMissingReceipts logs when the window begins to lack receipts, and when it is whole again. before is the previous
// state, and may be nil.
func (m *Machine) noteMissingReceipts(before *applier.State) {
	lacked := before != nil && before.MissingReceipts.Height > 0
	lacks := m.state.MissingReceipts.Height > 0
	switch {
	case lacks && !lacked:
		m.note(slog.LevelInfo, "fetching the receipts of the window",
			"from", m.state.Signed.Epoch.Rules.WindowStart(m.state.Applied), "to", m.state.MissingReceipts.Height)
	case lacked && m.state.Current():
		m.note(slog.LevelInfo, "the window is whole", "height", m.state.Applied)
	}
}

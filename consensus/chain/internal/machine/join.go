package machine

import (
	"log/slog"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/follow"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/join"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

// joining has the joiner, which fetches snapshots, and the state that coordinates the joiner with the work on blocks.
type joining struct {
	*join.Joiner
	// holds is set while no block is applied because a snapshot is expected. staged is set if the last command has
	// stored a part of a snapshot.
	holds, staged bool
	// givenUpAt is the height of the last header that the node has stopped waiting for, although it had applied that
	// block. See [Machine.skipsHeaders].
	givenUpAt format.Height
}

func newJoining(config Config, network *mesh.Mesh, follower *follow.Follower) joining {
	return joining{Joiner: join.New(join.Config{
		Settings: config.Snapshots,
		Trusted:  config.Trusted.Height,
		Mesh:     network,
		Follower: follower,
		Switches: config.Switches,
	})}
}

// A ServeSnapshot is a [Job] that reads a catalog or a part of a snapshot from package shelf, for a peer. It is
// answered by [Machine.SnapshotServed].
type ServeSnapshot struct {
	request mesh.Request
	Query   format.SnapshotQuery
}

func (ServeSnapshot) isJob() {}

// SnapshotServed answers a [ServeSnapshot].
func (m *Machine) SnapshotServed(now time.Time, job ServeSnapshot, content []byte, err error) {
	m.answer(now, job.request, content, err)
}

// SourceAnswered answers a [join.Read] with its bytes, which the machine keeps, or with its error.
func (m *Machine) SourceAnswered(id join.RequestID, content []byte, err error) {
	m.joining.SourceAnswered(id, content, err)
}

// Joining returns what a node's status shows of the snapshot that it fetches.
func (m *Machine) Joining() join.Report { return m.joining.Report() }

// join advances the joiner. In each step it must come before [Machine.follow], since the follower carries out the
// joiner's requests for feeds.
func (m *Machine) join(now time.Time, wake *alarm.Alarm) {
	if m.restoring() {
		return
	}
	next := m.state.Signed.Height + 1
	if m.state.Snapshot || m.skipsHeaders() {
		next = m.state.Applied + 1
	}
	m.joining.Advance(now, &join.Progress{
		Signed:  m.state.Signed,
		Applied: m.state.Reached(),
		Spoiled: m.state.Restoration == applier.Spoiled,
		Next:    next,
		Known:   m.follower.Report().Known,
		Busy:    m.appliesBlock(),
		Drafted: m.role.running() && m.role.block != nil,
	}, wake)
	holds := m.joining.HoldsBlocks(now)
	if m.joining.holds && !holds && m.follower.Report().Known > 0 {
		m.follower.Restart()
	}
	m.joining.holds = holds
}

// skipsHeaders reports whether the node wants the header of its last applied block, rather than the header after its
// last signed one. A Core may deliver blocks whose headers no other node keeps any more. The node then treats the
// application's own state as a snapshot.
//
// The node goes on ordering and signing until it has the header that it wants, since so far only a faulty validator may
// have that header.
func (m *Machine) skipsHeaders() bool {
	return len(m.state.Unsigned) > 0 && m.joining.givenUpAt == m.state.Signed.Height+1
}

func (m *Machine) flushJoiner() {
	var notes []join.Note
	m.out.Snapshots, notes = m.joining.Flush()
	for _, note := range notes {
		m.out.Notes = append(m.out.Notes, Note(note))
	}
}

// restoring reports whether the application is restoring a snapshot, or has restored a snapshot whose header is yet to
// be stored.
func (m *Machine) restoring() bool {
	task, _ := m.task.(Apply)
	_, restores := task.Command.(applier.Restore)
	return restores || m.state.Restoration == applier.Restored
}

func (m *Machine) appliesBlock() bool {
	task, _ := m.task.(Apply)
	switch task.Command.(type) {
	case nil, applier.Stage:
		return false
	}
	return true
}

// snapshotCommand returns the applier's next command for a snapshot, or nil. If only is set, the applier must get no
// other command, even if this command is nil.
func (m *Machine) snapshotCommand(now time.Time, wake *alarm.Alarm) (command applier.Command, only bool) {
	if m.state.Restoration == applier.Restored {
		return applier.FinishRestore{}, true
	}
	if m.joining.Stranded() && !m.skipsHeaders() && len(m.state.Unsigned) > 0 && m.follower.Report().Known >= m.state.Applied {
		m.joining.givenUpAt = m.state.Signed.Height + 1
		m.joining.WaitAgain()
		m.dropDelivery()
		m.follower.Restart()
		wake.Set(now)
	}
	holds := m.state.Restoration == applier.Spoiled || m.joining.holds
	// Applying blocks takes turns with storing the snapshot, since the blocks may yet make the snapshot needless.
	if m.joining.staged && !holds {
		m.joining.staged = false
		wake.Set(now)
		return nil, false
	}
	command = m.joining.Command(m.state.Reached())
	_, m.joining.staged = command.(applier.Stage)
	return command, command != nil || holds
}

// noteSnapshot takes the outcome of any of the applier's commands, once the machine has followed the new state.
func (m *Machine) noteSnapshot(now time.Time, command applier.Command, outcome applier.Outcome) {
	_, stages := command.(applier.Stage)
	if m.state.Restoration == applier.Spoiled && !stages {
		m.note(slog.LevelWarn, "the application's state is too old, or a false or unfinished restore has spoiled it, and the node waits for a true snapshot", "above", m.state.Reached())
	}
	switch command.(type) {
	case applier.Recover:
		m.joining.Resume(outcome.Staged)
	case applier.Restore:
		if outcome.Refusal != nil {
			m.joining.Restored(now, outcome.Refusal)
			return
		}
		// If the application was spoiled, the pool has so far been told only of a lower height.
		m.pool.Skipped(now, m.state.Applied)
	case applier.FinishRestore:
		m.joining.Restored(now, nil)
		m.joining.holds = false
		m.dropDelivery()
		m.follower.Restart()
	}
}

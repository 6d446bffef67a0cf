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

// joining is the joiner, and how its work goes with that on blocks.
type joining struct {
	*join.Joiner
	// holds is set while blocks wait for a snapshot, and staged if the last command has stored some of one.
	holds, staged bool
	// givenUpAt is the height of the last header that the node has stopped waiting for, although it had applied that
	// block.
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

// A ServeSnapshot is a [Job] for the shelf. It is answered by [Machine.SnapshotServed].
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

// join comes before the follower's part of a step, which carries out what it asks of feeds.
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

// skipsHeaders reports whether the node wants the header of its last applied block, rather than the next header. A Core
// may bring blocks whose headers nobody keeps any more. The application's own state is then the nearest snapshot.
//
// The node goes on ordering and signing until it has that header, since so far only a faulty validator may have it.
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

// restoring reports whether the application has a snapshot in hand, or has restored one whose header is yet to be stored.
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

// snapshotCommand returns the applier's next command for a snapshot, or nil. If only is set, no other may come instead.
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
	if m.joining.staged && !holds { // Blocks take turns with a download, which they may yet make needless.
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
		m.pool.Skipped(now, m.state.Applied) // If the application was spoiled, the pool has heard of a lower height.
	case applier.FinishRestore:
		m.joining.Restored(now, nil)
		m.joining.holds = false
		m.dropDelivery()
		m.follower.Restart()
	}
}

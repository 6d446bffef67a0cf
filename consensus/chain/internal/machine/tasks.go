package machine

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/follow"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

// Release notes that the application will not need the blocks up to a height again.
func (m *Machine) Release(height format.Height) {
	m.trimDue = m.trimDue || height != m.released
	m.released = height
}

// unneeded returns the height up to which blocks may be dropped. A validator keeps its newest strong header and all
// later headers, because a peer that abstains after a snapshot must read them before it can help to make any other
// header strong.
func (m *Machine) unneeded() format.Height {
	signed := m.state.Signed
	height := min(m.released, signed.Height-min(signed.Height, format.Height(m.config.RetainBlocks)))
	if signed.Epoch.Rules.Format == format.Format2 && signed.Epoch.Has(m.config.Self) {
		height = min(height, max(m.state.Contents.StrongHeight(), 1)-1)
	}
	return height
}

// Done answers [Output.Task].
func (m *Machine) Done(now time.Time, result TaskResult) {
	task := m.task
	m.task = nil
	if result.Err != nil {
		m.fail(now, result.Err)
		return
	}
	switch task := task.(type) {
	case Apply:
		m.applied(now, task.Command, result.Outcome)
	case StartCore, PromoteEarlyCore:
		m.role.begin(now, m.state.Top())
		m.resumeDoubt()
	case RestartCore:
		m.restarted(now, result)
	}
}

// applied takes the outcome of one of the applier's commands.
func (m *Machine) applied(now time.Time, command applier.Command, outcome applier.Outcome) {
	before := m.state
	m.state = outcome.State
	m.out.State = m.state
	m.collector.forget(m.state)
	m.headerSigner.forget(m.state)
	for _, past := range outcome.Recent {
		m.peerList.Add(past.Epoch, past.Validators)
	}
	switch command := command.(type) {
	case applier.Recover:
		m.restorePool(now, outcome)
	case applier.Extend:
		m.pool.Delivered(now, outcome.Block)
	case applier.Build:
		m.pool.Delivered(now, outcome.Block)
		m.pool.LeftOut(now, command.Draft)
	case applier.Recheck:
		m.pool.Rechecked(now, outcome.Verdicts)
	case applier.StoreHeader, applier.Strengthen:
		m.trimDue = m.trimDue || m.released >= m.state.Contents.First
	case applier.Skip:
		m.dropDelivery()
	}
	if m.delivery != nil && !m.state.Snapshot && m.delivery.Height <= m.state.Signed.Height {
		m.dropDelivery()
	}
	m.followState(now, before)
	m.noteSnapshot(now, command, outcome)
	m.noteMissingReceipts(before)
	m.noteAbstention(before)
}

// beginTask chooses the next task. It is called while no task is under way.
func (m *Machine) beginTask(now time.Time, wake *alarm.Alarm) {
	if len(m.planned) == 0 {
		m.planEarlyCore(now)
	}
	if len(m.planned) == 0 && m.role.hasCheckpoint() { // The next inspection decides on a restart.
		m.role.inspectSoon(now)
		return
	}
	if len(m.planned) == 0 {
		command, err := m.nextCommand(now, wake)
		if err != nil {
			m.fail(now, err)
			return
		}
		if command != nil {
			m.planned = append(m.planned, Apply{command})
		}
	}
	if len(m.planned) > 0 {
		m.task = m.planned[0]
		m.planned = slices.Delete(m.planned, 0, 1)
		m.out.Task = m.task
	}
}

// nextCommand returns what the applier is to do next, or nil. A block is taken from whichever has it first, the node's
// own Core or a feed. Headers are stored before further blocks are applied, since users wait for headers.
func (m *Machine) nextCommand(now time.Time, wake *alarm.Alarm) (applier.Command, error) {
	if m.state.Replaying() {
		return applier.Replay{}, nil
	}
	if fork := m.follower.Fork(); fork != nil {
		return applier.KeepFork{Fork: fork}, nil
	}
	if command, only := m.snapshotCommand(now, wake); only {
		return command, nil
	}
	// While a feed's entry is being dealt with, nothing is pledged. The entry's header is stored first, and may then
	// need no signature from this validator.
	if m.delivery == nil && m.role != nil && m.state.MayPledge(m.follower.Traced()) {
		return applier.Pledge{}, nil
	}
	if command := m.recheck(m.pool.UrgentRecheck); command != nil {
		return command, nil
	}
	command, err := m.countSignatures()
	if command != nil || err != nil {
		return command, err
	}
	if m.trimDue {
		m.trimDue = false
		return applier.Trim{Height: m.unneeded()}, nil
	}
	if command := m.takeFetchedReceipts(); command != nil {
		return command, nil
	}
	if m.delivery == nil {
		m.delivery = m.follower.Take(m.state.Signed)
	}
	if m.delivery != nil {
		command, err = m.commandForEntry(m.delivery)
		if command != nil || err != nil {
			return command, err
		}
		m.dropDelivery()
		wake.Set(now) // The follower reads on in the next step.
	}
	if command := m.takeBuilt(now); command != nil {
		return command, nil
	}
	if m.state.Untidy {
		return applier.Tidy{}, nil
	}
	return m.recheck(m.pool.Recheck), nil
}

// commandForEntry returns the next command for a signed entry of a feed, or nil if the entry is of no further use.
func (m *Machine) commandForEntry(d *follow.Delivery) (applier.Command, error) {
	s := m.state
	switch {
	case s.Snapshot:
		return applier.Skip{Entry: d.Entry, Path: d.Path}, nil
	case m.skipsHeaders() && d.Height == s.Applied && len(s.Unsigned) > 1:
		return applier.DropUnsigned{}, nil
	case d.Height != s.Signed.Height+1:
		return nil, nil
	case len(s.Unsigned) == 0 && d.Body == nil:
		return nil, nil
	case len(s.Unsigned) == 0:
		return applier.Extend{Entry: d.Entry}, nil
	}
	err := format.Confirm(s.Unsigned[0].Header, d.Header)
	switch {
	case err == nil:
		return applier.StoreHeader{Header: d.Header, Beyond: d.Beyond}, nil
	case s.Unsigned[0].FromStore:
		// The result is from the store, and the application may have been restored since. Only the header of the
		// application's own height can tell whether it has diverged.
		return applier.DropUnsigned{}, nil
	}
	return nil, err
}

func (m *Machine) dropDelivery() {
	m.delivery = nil
	m.follower.Resume()
}

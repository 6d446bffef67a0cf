package machine

import (
	"errors"
	"log/slog"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/pool"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

// Pool returns the owner of the node's transactions. Once the machine has put out its first state, the driver calls the
// pool's methods for clients and for the answers of sources. Each such call that changes anything is an event, and so
// is followed by [Machine.Advance].
func (m *Machine) Pool() *pool.Pool { return m.pool }

// Proposing reports whether a [ProposalBatch] is under way. A [pool.Pool.Add] then needs no Advance, since the step
// that answers the batch takes the transaction along.
func (m *Machine) Proposing() bool { return m.role.running() && m.role.busy }

// Save returns the records of the transactions that wait, for the store. The Machine must not be used afterwards.
func (m *Machine) Save(now time.Time) [][]byte {
	if m.role.running() && m.role.doubt != nil {
		return m.pool.Save(now, m.role.doubt.round)
	}
	return m.pool.Save(now, m.savedDoubt)
}

func (m *Machine) restorePool(now time.Time, outcome applier.Outcome) {
	var err error
	m.savedDoubt, err = m.pool.Restore(now, outcome.Pool, m.state, outcome.Block)
	if err != nil {
		m.fail(now, err)
	}
}

// watchTransactions drops the transactions that have waited too long for an earlier sequence number, and sends overdue
// transactions over other routes.
func (m *Machine) watchTransactions(now time.Time, wake *alarm.Alarm) {
	m.pool.Expire(now, wake)
	m.pool.Watch(now, pool.ChainProgress{CaughtUp: m.caughtUp(), HeardAt: m.follower.HeardAt()}, wake)
}

// caughtUp reports whether the node has applied all the blocks that it knows of.
func (m *Machine) caughtUp() bool {
	if task, applies := m.task.(Apply); applies {
		switch task.Command.(type) {
		case applier.Extend, applier.Build:
			return false
		}
	}
	return m.state.Current() && m.follower.Report().Known <= m.state.Applied
}

func (m *Machine) flushPool() {
	m.out.Pool = m.pool.Flush()
	for _, overdue := range m.out.Pool.Overdue {
		m.note(slog.LevelWarn, "transactions are overdue", "count", overdue.Count, "routes", overdue.Routes)
	}
	lost := 0
	for _, e := range m.out.Pool.Ended {
		if e.Err != nil && errors.Is(e.Err, pool.ErrLostTrack) {
			lost++
		}
	}
	if lost > 0 {
		m.note(slog.LevelWarn, "gave up transactions whose outcome is unknown", "count", lost)
	}
}

// recheck returns the command that next gives, or nil while the application's state is not current enough to judge
// transactions.
func (m *Machine) recheck(next func() applier.Command) applier.Command {
	if !m.state.Current() {
		return nil
	}
	return next()
}

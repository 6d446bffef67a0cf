package machine

import (
	"log/slog"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

// A catchUp restarts a Core from a checkpoint when the node has signed blocks whose commits the Core does not reach.
//
// The Core is given a goal, which is a signed commit, and a deadline. Both are fixed beforehand. If the Core misses the
// deadline, the node asks for a checkpoint, whatever else the Core has received. So no peer can put off the decision by
// sending the Core a little at a time. If the Core knows that it is stranded, that only saves the wait.
type catchUp struct {
	// The Core must reach the commit goal by deadline, unless deadline is zero. catchUpTime is how long it is given for
	// a goal.
	goal        consensus.Index
	deadline    time.Time
	catchUpTime time.Duration

	// download is nil unless a peer is being asked for a checkpoint. Each peer's turn lasts for turnLength.
	download   *download
	turnLength time.Duration
	lottery    mesh.Lottery

	// skipping is the place that the checkpoint leads to. It is used while the Core is being restarted.
	skipping format.Place
}

// watchCore asks for the Core's status when that is due, and goes on with any download.
func (m *Machine) watchCore(now time.Time, wake *alarm.Alarm) {
	role := m.role
	if dl := role.catchUp.download; dl != nil && !dl.complete {
		m.continueDownload(now, wake)
	}
	if alarm.Reached(now, role.inspectAt) {
		role.inspectAt = time.Time{}
		m.out.Core.Inspect = true
	}
	wake.Set(role.inspectAt)
}

func (m *Machine) continueDownload(now time.Time, wake *alarm.Alarm) {
	role := m.role
	r := &role.catchUp
	dl := r.download
	err := dl.advance(now, m.mesh)
	switch {
	case err != nil:
		m.note(slog.LevelDebug, "got no checkpoint", "peer", dl.peer, "error", err)
		m.endDownload()
		r.shortenTurn()
	case dl.complete:
		r.shortenTurn()
		role.inspectSoon(now)
	case alarm.Reached(now, dl.deadline):
		m.note(slog.LevelDebug, "got no checkpoint in time", "peer", dl.peer, "time", r.turnLength)
		m.endDownload()
		r.turnLength = min(2*r.turnLength, tuning.LongestCheckpointTurn)
		role.inspectSoon(now)
	default:
		wake.Set(dl.deadline)
	}
}

// shortenTurn is called when a peer has used less than its turn. So turns grow only while most peers are too slow,
// which the faulty validators alone cannot bring about.
func (r *catchUp) shortenTurn() { r.turnLength = max(r.turnLength/2, tuning.CheckpointTurn) }

// hasCheckpoint reports whether a checkpoint has arrived, and the node has yet to decide whether to skip to it.
func (r *validatorRole) hasCheckpoint() bool {
	return r.running() && r.catchUp.download != nil && r.catchUp.download.complete
}

// inspectSoon brings the next inspection of the Core forward, unless an inspection is under way.
func (r *validatorRole) inspectSoon(now time.Time) {
	if !r.inspectAt.IsZero() {
		r.inspectAt = now
	}
}

func (m *Machine) endDownload() {
	r := &m.role.catchUp
	if r.download != nil {
		m.mesh.Cancel(r.download.call)
		r.download = nil
	}
}

// Inspected answers [CoreActions.Inspect] with the Core's status and evidence.
func (m *Machine) Inspected(now time.Time, status consensus.Status, evidence []dag.Equivocation) {
	role := m.role
	if !role.running() {
		return
	}
	role.inspectAt = now.Add(tuning.InspectInterval)
	role.doubt.noteDrained(status)
	m.accuse(evidence)

	r := &role.catchUp
	signed := m.state.Signed
	switch {
	case status.Committed >= signed.Commit:
		m.endDownload()
		*r = newCatchUp()
	case r.download != nil && status.Committed >= r.download.at.Commit:
		m.endDownload()
	case r.download != nil:
		m.considerSkipping(now, status)
	case r.overdue(now, status, signed.Commit) && m.config.Uses(tuning.Checkpoints):
		m.beginDownload(now)
	}
}

func newCatchUp() catchUp {
	return catchUp{catchUpTime: tuning.CatchUpTime, turnLength: tuning.CheckpointTurn}
}

// overdue reports whether a Core that is behind the commit of the last signed block needs a checkpoint. It sets the
// next goal whenever the Core has reached its goal.
func (r *catchUp) overdue(now time.Time, status consensus.Status, signed consensus.Index) bool {
	if r.deadline.IsZero() || status.Committed >= r.goal {
		r.goal = signed
		r.deadline = now.Add(r.catchUpTime)
	}
	if status.State == consensus.StateStuckDisk {
		// Stopping a Core whose disk is stuck would hang the node, which can otherwise still follow the feed.
		return false
	}
	return status.State == consensus.StateStranded || alarm.Reached(now, r.deadline)
}

// beginDownload asks for the checkpoint of the last signed block, so that the builder misses no commit.
func (m *Machine) beginDownload(now time.Time) {
	r := &m.role.catchUp
	peer, found := m.mesh.Draw(&r.lottery, m.role.epoch)
	if found {
		r.download = &download{peer: peer, at: m.state.Signed, deadline: now.Add(r.turnLength)}
	}
}

// considerSkipping restarts the Core once its checkpoint has come, unless the Core is only slow.
//
// A Core that has come above the checkpoint's horizon lacks fewer than Params.Depth rounds, and every honest peer keeps
// that many. A restart would throw away what the Core is downloading, and hold up the transactions in its DAG blocks.
// The Core may come that far while a task is under way, so the decision waits until the restart can begin at once.
func (m *Machine) considerSkipping(now time.Time, status consensus.Status) {
	role := m.role
	r := &role.catchUp
	dl := r.download
	if !dl.complete || m.task != nil || len(m.planned) > 0 {
		return
	}
	m.endDownload()
	r.catchUpTime = min(2*r.catchUpTime, tuning.LongestCatchUpTime)
	r.goal = dl.at.Commit
	r.deadline = now.Add(r.catchUpTime)
	if status.Highest > dl.horizon && status.State != consensus.StateStranded {
		return
	}
	m.note(slog.LevelInfo, "skipping to a checkpoint", "epoch", role.epoch.Number, "from", status.Committed, "to", dl.at.Commit)
	r.skipping = dl.at
	if role.doubt != nil { // If the node stops before the restart, its next run goes on from the old Core's log.
		m.savedDoubt = role.doubt.round
	}
	role.run = nil
	m.planned = append(m.planned, RestartCore{dl.bytes})
}

// restarted continues with the Core that has started from a checkpoint, and decides what becomes of the transactions
// that the old Core had.
func (m *Machine) restarted(now time.Time, result TaskResult) {
	at := m.role.catchUp.skipping
	m.role.begin(now, at)
	m.savedDoubt = 0
	m.pool.Resume()
	started := result.Started
	skipped := started.First == 0 || started.First > at.Commit
	switch {
	// The chain leaves out copies of a transaction, so proposing everything again does no harm.
	case m.role.epoch.Rules.Format == format.Format2:
		m.pool.RequeueProposed(now)
	// The Core had reached the checkpoint by itself. It proposes the transactions of its expired DAG blocks again, but
	// has lost its queue, and the pool cannot tell which transactions are which.
	case !skipped:
		m.pool.Abandon(now)
	// Every transaction in the old Core's DAG blocks was delivered before the checkpoint, and so is applied. The
	// transactions that remain were only in its queue.
	case started.GivenUp == 0 && !m.pool.InDoubt():
		m.pool.RequeueProposed(now)
	// The old Core may have been syncing a DAG block when it stopped. Only the new Core's status shows the round of
	// such a block.
	default:
		m.beginDoubt(max(result.Stopped.Round, started.Round))
	}
}

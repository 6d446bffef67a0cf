package machine

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

// A loan is the checkpoint that one peer is reading. It is kept, since another of the same commit may have other signatures.
type loan struct {
	// request is the peer's last.
	request mesh.Request
	asked   mesh.CheckpointRequest
	// The checkpoint is nil until it is made, which begins at makeAt. It is then kept until expiry.
	checkpoint consensus.Checkpoint
	makeAt     time.Time
	expiry     time.Time
}

func (m *Machine) serveCheckpoint(now time.Time, request mesh.Request, asked mesh.CheckpointRequest) {
	for _, l := range m.loans {
		same := l.request.Peer == request.Peer && l.asked.Epoch == asked.Epoch && l.asked.Commit == asked.Commit
		if same && l.checkpoint != nil {
			l.request = request
			l.asked = asked
			m.lendPiece(now, l)
			return
		}
	}
	if !m.mayLend(request, asked) {
		m.mesh.Refuse(now, request, errNoCommit)
		return
	}
	m.loans = slices.DeleteFunc(m.loans, func(l *loan) bool { return l.request.Peer == request.Peer })
	m.loans = append(m.loans, &loan{request: request, asked: asked, makeAt: now.Add(tuning.CheckpointDelay)})
}

func (m *Machine) mayLend(request mesh.Request, asked mesh.CheckpointRequest) bool {
	d := m.duty
	return d.running() && d.epoch.Number == asked.Epoch && d.epoch.Has(request.Peer) && asked.Commit > 0 && asked.Commit <= m.state.Signed.Commit
}

// tendLoans begins to make the checkpoints that have waited, and drops those that nobody reads.
func (m *Machine) tendLoans(now time.Time, wake *alarm.Alarm) {
	for _, l := range m.loans {
		if alarm.Reached(now, l.makeAt) {
			l.makeAt = time.Time{}
			m.makeCheckpoint(now, l)
		}
	}
	m.loans = slices.DeleteFunc(m.loans, func(l *loan) bool { return alarm.Reached(now, l.expiry) })
	for _, l := range m.loans {
		wake.Set(l.makeAt)
		wake.Set(l.expiry)
	}
}

func (m *Machine) makeCheckpoint(now time.Time, l *loan) {
	if !m.mayLend(l.request, l.asked) {
		m.mesh.Refuse(now, l.request, errNoCommit)
		l.expiry = now
		return
	}
	m.out.Jobs = append(m.out.Jobs, MakeCheckpoint{request: l.request, Commit: l.asked.Commit})
}

// CheckpointMade answers a [MakeCheckpoint].
func (m *Machine) CheckpointMade(now time.Time, job MakeCheckpoint, checkpoint consensus.Checkpoint, err error) {
	i := slices.IndexFunc(m.loans, func(l *loan) bool { return l.request == job.request })
	switch {
	case i < 0: // The peer was dropped from the mesh meanwhile, and has come back with another request.
	case err != nil:
		m.mesh.Refuse(now, job.request, err)
		m.loans = slices.Delete(m.loans, i, i+1)
	default:
		m.loans[i].checkpoint = checkpoint
		m.lendPiece(now, m.loans[i])
	}
}

func (m *Machine) lendPiece(now time.Time, l *loan) {
	rest := l.checkpoint[min(uint64(l.asked.Offset), uint64(len(l.checkpoint))):]
	m.mesh.Grant(now, l.request, rest[:min(len(rest), tuning.ReplyBytes)])
	l.expiry = now.Add(tuning.CheckpointKept)
}
